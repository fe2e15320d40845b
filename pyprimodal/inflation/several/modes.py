"""The legs and spectra of several fields, from real solutions of their mode equation.

A leg <zeta(readout) X(N)> sums over the n modes of one k, and is itself a solution of the mode
equation. Its imaginary part is a commutator, known at the readout, and is stepped backwards from
there. In the vacuum that gives the real part, which is stepped forwards. So one k costs two real
solutions, however many fields there are.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import SizeError
from ...inin.clock import Clock
from ...inin.dynamics import Legs
from ...inin.timegrid import Steps
from ...support.native import check_status, kernels, threads_for
from ...support.piecewise import Piecewise
from ...support.wavenumbers import Array, ComplexArray
from ..modes import first_steps
from .background import FieldsBackground, direction_and_turn
from .vertices import final_term

_MOST_BYTES = 5e8  # of the equation at all the stages
_FLOPS_A_STEP, _FLOPS_A_PAIR = 300, 24  # for each field, and for each pair of fields


class Variances(NamedTuple):
    """Dimensionless spectra, each of shape (modes, samples)."""

    zeta: Array
    slope: Array  # of zeta'
    isocurvature: Array  # of the fields across the path, over 2 epsilon


class FieldsStepper:
    """The `Stepper` of several fields. Q is the perturbation in the flat gauge, and P = Q'."""

    def __init__(
        self, background: FieldsBackground, steps: Steps, switch: Piecewise, clock: Clock
    ) -> None:
        self._background, self._steps, self._switch, self._clock = background, steps, switch, clock
        self._fields = len(background.v)
        self._times = (steps.starts + steps.widths)[steps.sample_step - 1]
        self._sound_time, self._at_starts = clock(self._times).sound_time, clock(steps.starts)
        self._v, self._acceleration = np.split(background.velocity(self._times), 2)

    def power(self, k: Array) -> Array:
        """The dimensionless spectrum at the readout."""
        return self.power_of(k, self._zeta_weights)

    def power_of(self, k: Array, weights: Array) -> Array:
        """The same for another sum over the components of Q and then P, with these weights."""
        first_step, covariance = self._vacuum(k)
        gain, _ = self._response(k, first_step, self._steps.sample_step[-1:], weights)
        return self._power(k, covariance, gain)

    def legs(self, k: Array, window: Piecewise) -> Legs:
        """The legs of each Q, of each P, of alpha = v.Q / 2 and of theta = (v'.Q - v.P) / 2."""
        n, samples = self._fields, self._steps.sample_step
        first_step, covariance = self._vacuum(k)
        gain, response = self._response(k, first_step, samples, self._zeta_weights)
        first = np.zeros((len(k), 2 * n + 1))
        first[:, :-1] = np.einsum("kij,kj->ki", covariance, gain)
        _, real = self._step(k, first_step, samples, first)

        legs: ComplexArray = np.empty((2 * n + 2, *real.shape[1:]), dtype=complex)
        legs.real[: 2 * n] = real[: 2 * n]
        legs.imag[:n] = -self._commutator * response[n : 2 * n]
        legs.imag[n : 2 * n] = self._commutator * response[:n]
        legs[-2] = along(self._v, legs[:n]) / 2
        legs[-1] = (along(self._acceleration, legs[:n]) - self._momentum_along(legs)) / 2

        # Outside the horizon the stepped theta takes over, with the decaying part that it lacks.
        depth = np.outer(k, self._sound_time)
        crossing = np.arange(len(k)), np.argmax(depth < 1, axis=1)
        lacking = (legs.real[-1] - real[-1])[crossing] / self._commutator[crossing[1]]
        np.copyto(legs.real[-1], real[-1] + np.outer(lacking, self._commutator), where=depth < 1)

        legs *= k[:, None] ** 2 * window(depth)[0]
        last = legs.real[:, :, -1:]
        v_dot_p = self._momentum_along(last, slice(-1, None))[:, 0]
        final = final_term(k, last[..., 0], self._v[:, -1], self._acceleration[:, -1], v_dot_p)
        return Legs(legs, self._power(k, covariance, gain), final)

    def zeta_legs(self, k: Array, window: Piecewise) -> tuple[ComplexArray, ComplexArray]:
        """The legs of zeta and of zeta'."""
        return self._zeta_and_slope(FieldsStepper.legs(self, k, window).values)

    def variances(self, k: Array, *, history: bool = True) -> Variances:
        """The spectra at the samples, or at the last alone. Each k costs 2n real solutions."""
        n, kept = self._fields, slice(0 if history else -1, None)
        first_step, covariance = self._vacuum(k)
        # The columns of the covariance's root are the solutions. Its entries span many decades.
        sizes = np.sqrt(np.abs(np.einsum("kii->ki", covariance))) + np.finfo(float).tiny ** 0.4
        values, axes = np.linalg.eigh(covariance / sizes[:, None] / sizes[..., None])
        roots = sizes[..., None] * axes * np.sqrt(values.clip(0))[:, None]
        first = np.pad(roots.mT, [(0, 0), (0, 0), (0, 1)]).reshape(-1, 2 * n + 1)
        repeated, first_step = np.repeat(k, 2 * n), np.repeat(first_step, 2 * n)
        _, solutions = self._step(repeated, first_step, self._steps.sample_step[kept], first)

        v = self._v[:, kept]
        ahead = direction_and_turn(v.T, v.T)[0].T
        across = solutions[:n] - ahead[:, None] * along(ahead, solutions[:n])
        squares = [each**2 for each in self._zeta_and_slope(solutions, kept)]
        squares.append(np.sum(across**2, axis=0) / np.sum(v**2, axis=0))
        unit = k[:, None] ** 3 / (2 * np.pi**2)
        return Variances(*(unit * each.reshape(len(k), 2 * n, -1).sum(axis=1) for each in squares))

    @cached_property
    def _commutator(self) -> Array:
        """1 / (2 a^3 H) at the samples."""
        a = self._background.frames.scale_factor(self._times)
        return self._background.clock(self._times).horizon / (2 * a**2)

    @cached_property
    def _stage_values(self) -> Array:
        steps, equation = self._steps, self._background.equation
        if 8 * steps.stage_times.size * equation.series.shape[1] > _MOST_BYTES:
            raise SizeError(
                f"The modes need {len(steps.widths):,} steps, which is too many to hold. A heavy "
                "field oscillates for too long: give an earlier readout_efolds, or lighten it."
            )
        values = np.moveaxis(equation(steps.stage_times), 0, -1).copy()
        for junction in self._background.junctions:
            # The step that holds a kink is tiny, so a delta function in M may be spread over it.
            if steps.starts[0] <= junction.time < steps.starts[-1] + steps.widths[-1]:
                step = np.searchsorted(steps.starts, junction.time, "right") - 1
                values[step, :, -junction.mass.size :] += junction.mass.ravel() / steps.widths[step]
        return values

    def _momentum_along(self, solutions: NDArray, kept: slice = slice(None)) -> NDArray:
        """v.P."""
        return along(self._v[:, kept], solutions[self._fields : 2 * self._fields])

    def _zeta_and_slope(
        self, solutions: NDArray, kept: slice = slice(None)
    ) -> tuple[NDArray, NDArray]:
        n, v, acceleration = self._fields, self._v[:, kept], self._acceleration[:, kept]
        speed_squared = np.sum(v**2, axis=0)
        zeta = -along(v, solutions[:n]) / speed_squared
        change = along(acceleration, solutions[:n]) + self._momentum_along(solutions, kept)
        return zeta, -(change + 2 * np.sum(v * acceleration, axis=0) * zeta) / speed_squared

    def _first_steps(self, k: Array) -> NDArray[np.int32]:
        return first_steps(self._at_starts.sound_time, self._switch, k)

    def _vacuum(self, k: Array) -> tuple[NDArray[np.int32], Array]:
        """The step at which each mode starts, and the covariance of its (Q, P) there.

        Each field is a plane wave, with |Q|^2 = 1 / (2 k a^2) and P = -i k Q / (a H).
        """
        first_step = self._first_steps(k)
        a = self._background.frames.scale_factor(self._steps.starts[first_step - 1])
        squares = [np.ones(len(k)), (k * self._at_starts.horizon[first_step - 1]) ** 2]
        diagonal = np.repeat(squares / (2 * k * a**2), self._fields, axis=0).T
        return first_step, diagonal[..., None] * np.eye(2 * self._fields)

    @property
    def _zeta_weights(self) -> Array:
        """Those of zeta = -v.Q / (2 epsilon) at the readout."""
        v = self._v[:, -1]
        return np.concatenate([-v / (v @ v), np.zeros_like(v)])

    def _response(
        self, k: Array, first_step: NDArray[np.int32], samples: NDArray[np.int32], weights: Array
    ) -> tuple[Array, Array]:
        """How a weighted sum at the readout depends on (Q, P) at the start, and at the samples."""
        last = np.tile(np.append(weights, 0.0), (len(k), 1))
        first, history = self._step(k, first_step, samples, last, backward=True)
        return first[:, :-1], history

    def _power(self, k: Array, covariance: Array, gain: Array) -> Array:
        return k**3 * np.einsum("ki,kij,kj->k", gain, covariance, gain) / (2 * np.pi**2)

    def _step(
        self,
        k: Array,
        first_step: NDArray[np.int32],
        samples: NDArray[np.int32],
        state: Array,
        *,
        backward: bool = False,
    ) -> tuple[Array, Array]:
        """The state at the far end, (modes, [Q, P, theta]), and ([Q, P, theta], modes, samples)."""
        flops = self._fields * (_FLOPS_A_STEP + _FLOPS_A_PAIR * self._fields)
        last, history, status = kernels.field_modes(
            k,
            first_step=first_step,
            h=self._steps.widths,
            stage_values=self._stage_values.T,
            edges=self._switch.edges,
            switch_on=self._switch.series.T,
            sample_step=samples,
            backward=backward,
            threads=threads_for(flops * len(k) * len(self._steps.widths)),
            state=state,
        )
        check_status(status, "mode stepper")
        return last, history.T


def along(vector: Array, solutions: NDArray) -> NDArray:
    """The dot product of a vector, (fields, samples), with solutions, (fields, modes, samples)."""
    return np.einsum("it,ikt->kt", vector, solutions)
