"""Steps the modes of one oscillator: zeta for a single field, or a gravitational wave.

With y = c_s k / (a H), the mode equation (Clarke & Shellard, eq. 2.13) is

    zeta' = y w,    w' = -y zeta - 2 mu w,    mu = 1 + (eta - epsilon_s) / 2.

fortran/mode_stepper.f90 says how a switch puts each mode in its vacuum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..inin.clock import Clock
from ..inin.dynamics import Legs
from ..inin.integrator import WindowIntegrator
from ..inin.timegrid import Steps
from ..support.native import check_status, kernels, threads_for
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array, ComplexArray

_FLOPS_A_STEP, _FLOPS_A_MATRIX = 1500, 200  # for each mode
_SOUND_TIME = 2  # its place in a mode equation's table
#: A switch or a window that is 1 at every depth.
ALWAYS_ON = Piecewise(np.array([1e300, 2e300]), np.array([[[1.0, 0.0]]]))


@dataclass(frozen=True, eq=False)
class Modes:
    """Mode functions in the Bunch-Davies vacuum, with ``zeta ~ exp(-i k tau_s)`` at early times.

    Each mode's constant phase is chosen to make it real and positive at the end. With several
    fields, zeta is a sum of modes, and these are its part that is correlated with its final value.

    Attributes
    ----------
    k : ndarray, shape (modes,)
    N : ndarray, shape (times,)
        E-folds since the pivot, from when the least k is in its vacuum until all are frozen.
    zeta, dzeta : masked complex ndarray, shape (modes, times)
        zeta_k and its derivative in N. A mode is masked before its own vacuum has been set, which
        is a few e-folds inside the sound horizon.
    power : ndarray, shape (modes,)
        The dimensionless spectrum ``k^3 |zeta_k|^2 / (2 pi^2)`` at the end.
    """

    k: Array
    N: Array
    zeta: np.ma.MaskedArray
    dzeta: np.ma.MaskedArray
    power: Array


def modes_in_vacuum(
    integrator: WindowIntegrator, k: Array, zeta: ComplexArray, slope: ComplexArray, power: Array
) -> Modes:
    """Modes on an integrator's samples, masked until the switch has put each in its vacuum."""
    unset = np.outer(k, integrator.sound_time) > integrator.plan.switch.edges[0]
    kept = ~unset.all(axis=0)
    masked = (np.ma.masked_array(values, unset)[:, kept] for values in (zeta, slope))
    return Modes(k, integrator.times[kept], next(masked), next(masked), power)


@dataclass(frozen=True, eq=False)
class ModeEvolution:
    """What the stepper returns. Arrays in time have shape (modes, samples)."""

    k: Array
    state: ComplexArray  # (modes, [zeta, w]) at the end
    to_come: ComplexArray  # zeta(end) - zeta
    slope: ComplexArray

    @property
    def last(self) -> ComplexArray:
        """Zeta at the end."""
        return self.state[:, 0]

    @property
    def power(self) -> Array:
        """The dimensionless spectrum at the end."""
        return self.k**3 * np.abs(self.last) ** 2 / (2 * np.pi**2)


@dataclass(frozen=True, eq=False)
class ModeEquation:
    """The coefficients of the equation, and the size of its vacuum."""

    table: Piecewise  # y / k, mu and |tau_s|
    vacuum: Callable[[Array], Array]  # k |zeta|^2 at some times, for a mode deep inside the horizon

    @classmethod
    def on(cls, clock: Clock, friction: Array, vacuum: Callable[[Array], Array]) -> "ModeEquation":
        """From mu at the points of a clock's panels."""
        columns = np.array([clock.on_panels.horizon, friction, clock.on_panels.sound_time])
        return cls(Piecewise.from_lobatto(clock.edges, columns), vacuum)


class ModeStepper:
    """The `Stepper` of an oscillator. Each mode starts at the far edge of the switch."""

    def __init__(self, equation: ModeEquation, steps: Steps, switch: Piecewise) -> None:
        self._equation, self._steps, self._switch = equation, steps, switch
        self._stage_values = equation.table(steps.stage_times)

    def evolve(
        self,
        k: Array,
        *,
        history: bool = True,
        phase_removed: bool = False,
        state: ComplexArray | None = None,
    ) -> ModeEvolution:
        """Evolve from the vacuum, or from a given `state` at the first time."""
        first_step = np.ones(len(k), dtype=np.int32)
        if state is None:
            first_step, vacuum = self._vacuum(k)
            state = np.sqrt(vacuum / k)[:, None] * np.array([1, -1j])
        samples = self._steps.sample_step[0 if history else -1 :]
        last, to_come, slope, status = kernels.modes(
            k,
            first_step=first_step,
            h=self._steps.widths,
            stage_values=self._stage_values.T,
            edges=self._switch.edges,
            switch_on=self._switch.series.T,
            sample_step=samples,
            phase_removed=phase_removed,
            threads=threads_for(_FLOPS_A_STEP * len(k) * len(self._steps.widths)),
            state=state,
        )
        check_status(status, "mode stepper")
        return ModeEvolution(k, last, to_come, slope)

    def power(self, k: Array) -> Array:
        """The dimensionless spectrum at the last time."""
        return self._legs(k, ALWAYS_ON, self._steps.sample_step[-1:]).power

    def legs(self, k: Array, window: Piecewise) -> Legs:
        """The legs of zeta and zeta'."""
        return self._legs(k, window, self._steps.sample_step)

    def _legs(self, k: Array, window: Piecewise, samples: NDArray[np.int32]) -> Legs:
        first_step, vacuum = self._vacuum(k)
        values = np.empty((2, len(k), len(samples)), dtype=complex)
        variance, status = kernels.legs(
            k,
            first_step=first_step,
            vacuum=vacuum,
            h=self._steps.widths,
            stage_values=self._stage_values.T,
            series=self._polynomials,
            edges=self._switch.edges,
            switch_on=self._switch.series.T,
            sample_step=samples,
            window_edges=window.edges,
            window=window.series.T,
            threads=threads_for(_FLOPS_A_MATRIX * len(k) * len(self._steps.widths)),
            values=values.T,
        )
        check_status(status, "leg kernel")
        return Legs(values, k**3 * variance / (2 * np.pi**2))

    @cached_property
    def _polynomials(self) -> Array:
        """Each step's matrix as a polynomial in k: see fortran/step_matrices.f90."""
        return kernels.polynomials(self._steps.widths, self._stage_values.T)

    def _vacuum(self, k: Array) -> tuple[NDArray[np.int32], Array]:
        """The step at which each mode starts, and its k |zeta|^2 then."""
        first_step = first_steps(self._stage_values[_SOUND_TIME, :, 0], self._switch, k)
        return first_step, self._equation.vacuum(self._steps.starts[first_step - 1])


def first_steps(sound_time: Array, switch: Piecewise, k: Array) -> NDArray[np.int32]:
    """For each k, the last step, counted from 1, at whose start |tau_s| leaves the switch off."""
    return np.maximum(1, (-sound_time).searchsorted(-switch.edges[-1] / k), dtype=np.int32)
