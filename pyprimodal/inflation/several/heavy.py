"""The `Dynamics` of several fields of which some are far heavier than H, and are not excited.

Such a field only follows the light ones. That slows their waves and changes their couplings, and
the implicit steps of fortran/heavy_stepper.f90 keep all of it, to every order in H / m. What they
leave out is the field's own oscillation. A background that is a polynomial on a panel of width h
has no singularity within 2 h, so it excites a frequency w by less than exp(-2 w h), and the
resonance with the modes magnifies that by w^(5/2). A mode for which this is negligible from the
time that k_min begins until the readout is *fast*. All others are followed as usual.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ...inin.accuracy import ErrorBound
from ...inin.clock import PANEL_POINTS, Clock, Reading, in_a_row
from ...inin.dynamics import Dynamics, Legs, Strengths, Vertex
from ...inin.timegrid import Steps
from ...support.native import check_status, kernels, threads_for
from ...support.piecewise import Piecewise, lobatto_points, spread
from ...support.wavenumbers import Array
from .background import FieldsBackground
from .coordinates import Coordinates, exponents, generator
from .dynamics import FieldsDynamics
from .geometry import in_pieces
from .modes import FieldsStepper, Variances, along
from .trajectory import HEAVY
from .vertices import coordinate_couplings, coordinate_vertices

_LOG_UNEXCITED = 18.0  # the magnified excitation of a fast mode is below exp(-this)
_DEEPEST = 300.0  # the depth at which the modes of a smooth model begin, with room to spare
_FREE_GROWTH = 1.5  # in an e-fold; a wave that grows faster is still interacting
_WAVE_TIMES, _WAVES_AN_EFOLD = 7, 3  # at which the speeds of the waves are sampled
_WINDOW_LENGTH = 60.0  # in depth, with the switch
_ROUNDING_GAIN = 30.0  # e-folds, over which the rounding of a light mass adds up
_GAP = 1.2  # the least ratio of a fast frequency to a followed one, anywhere in a panel
_APART = 4.0  # times k / (a H), a frequency that the switch cannot reach
# Where a valley bends in the coordinates, the force of its walls errs like the step's fourth power.
# So the steps there are those of a mass of this times the root of the bend's rate.
_BEND_MASS = 18.0
_ROUNDS = 5  # of `fast_part`; more would magnify rounding
_FLOPS_A_FIELD = 1500  # cubed, in a step

# Radau's five points in a step, and their weights.
_RADAU = (legendre.legroots([0, 0, 0, 0, -1, 1]) + 1) / 2
_RADAU_WEIGHTS = np.linalg.solve(np.vander(_RADAU, increasing=True).T, 1 / np.arange(1, 6))


class Waves(NamedTuple):
    """The modes that are followed, once k / (a H) is above `free`."""

    slowest: float  # the least phase speed
    fastest: float
    free: float


@dataclass(frozen=True, eq=False)
class ModeEquations:
    """C and M of fortran/heavy_stepper.f90, with B of coordinates.py, along a background."""

    background: FieldsBackground
    k_min: float
    k_max: float

    @cached_property
    def matrices(self) -> Array:
        """The three, of shape (3, panels, points, n, n)."""
        frames, times = self.background.frames, self.background.clock.panel_times
        pieces = in_pieces(frames.model, frames.states(times.ravel()).T, Coordinates)
        found = np.concatenate([[*piece.equation, piece.b] for piece in pieces], axis=1)
        return found.reshape(3, *times.shape, *found.shape[2:])

    @cached_property
    def frequencies(self) -> Array:
        """At the ends and the middle of each panel, from fastest to slowest; growth is negative."""
        found = exponents(*self.matrices[:2, :, :: PANEL_POINTS // 2])
        return np.where(found.imag > found.real, 1, -1) * np.abs(found)

    @cached_property
    def first_panel(self) -> int:
        """The one in which k_min begins, even at the speed that the turns might leave it."""
        clock, (c, _, _) = self.background.clock, self.matrices[:, :, 0]
        gyration = np.linalg.norm(c - c.mT, axis=(1, 2)) ** 2 / 2
        speed_squared = 1 - gyration / (gyration + np.abs(self.frequencies[:, 0, 0]) ** 2 / 4 + 1)
        depth = self.k_min * clock.on_panels.sound_time[:, 0] * np.sqrt(speed_squared)
        return max(0, int(np.argmax(depth < _DEEPEST)) - 1)

    @cached_property
    def is_fast(self) -> NDArray[np.bool_]:
        """For each panel and mode, whether it is heavy and not excited."""
        background, least = self.background, self.frequencies.min(axis=1)
        radians = least * np.diff(background.clock.edges)[:, None]
        is_calm = 2 * radians > _LOG_UNEXCITED + 2.5 * np.log(np.maximum(least, 1))
        # A field that stands still and couples to no other cannot be excited at all.
        c, mass, _ = np.abs(self.matrices).max(axis=2)
        own = np.einsum("xii->xi", mass)
        is_apart = (c + c.mT + mass).sum(axis=2) == own + 2 * np.einsum("xii->xi", c)
        is_apart &= ~background.v.any(axis=2).T
        is_calm |= np.any(
            is_apart[:, None] & (np.abs(least[..., None] ** 2 - own[:, None]) < own[:, None] / 2),
            axis=2,
        )
        return np.logical_and.accumulate((least > HEAVY) & is_calm, axis=1)

    @property
    def first_calm_panel(self) -> int:
        """The earliest from which the modes that are fast at `first_panel` stay so until then."""
        counts = self.is_fast[: self.first_panel + 1].sum(axis=1)
        return int(np.flatnonzero(counts < counts[-1]).max(initial=-1)) + 1

    def fast_until(self, time: float) -> tuple[int, float]:
        """How many modes stay fast until some time, and for how long they do."""
        edges = self.background.clock.edges[self.first_panel :]
        # Modes are told apart by their order, so a fast one must never meet one that is followed.
        sizes = np.pad(np.abs(self.frequencies), [(0, 0), (0, 0), (0, 1)])
        is_clear = self.is_fast & (sizes.min(axis=1)[:, :-1] > _GAP * sizes.max(axis=1)[:, 1:])
        lasts = np.logical_and.accumulate(is_clear[self.first_panel :]).sum(axis=0)
        count = int(np.flatnonzero(edges[lasts] >= min(time, edges[-1])).max(initial=-1)) + 1
        return count, float(edges[lasts[count - 1] if count else -1])

    def fast_part(self, fast: int, time: float) -> Array:
        """The matrix that leaves only the oscillation of a solution outside the horizon.

        It obeys P' = [A, P], for the generator A. A's own projector lacks the force of a wall that
        turns, so it is corrected in rounds, of which each gains a power of the mass.
        """
        edges = self.background.clock.edges
        panel = int(np.searchsorted(edges, time).clip(1, len(edges) - 1)) - 1
        friction = 3 - self.background.epsilon[panel, :, None, None]
        c, mass, _ = self.matrices[:, panel]
        plain = generator(c, mass, friction=friction)
        turning, times = np.zeros_like(plain), self.background.clock.panel_times[panel]
        for _ in range(_ROUNDS):
            values, vectors = np.linalg.eig(plain - turning)
            part = (vectors * _are_fastest(values, fast)[:, None] @ np.linalg.inv(vectors)).real
            found = Piecewise.from_lobatto(
                edges[panel : panel + 2], part.reshape(1, len(part), -1).transpose(2, 0, 1)
            )
            slope = found.derivative()(times).T.reshape(part.shape)
            turning = slope @ part - part @ slope
        return found(np.array([time])).reshape(part.shape[1:])

    def waves(self, fast: int) -> Waves:
        """The speeds beyond whichever k / (a H) makes the time integrals cheapest."""
        clock = self.background.clock
        last = int(np.searchsorted(clock.edges, clock.crossing(self.k_max))) - 1
        spaced = np.linspace(self.first_panel, max(last, self.first_panel), _WAVE_TIMES)
        c, mass, _ = self.matrices[:, np.unique(spaced.astype(int)), PANEL_POINTS // 2, None]
        efolds = math.log(_DEEPEST * np.abs(self.frequencies).max() + _DEEPEST)
        y = np.exp(np.arange(0, efolds, 1 / _WAVES_AN_EFOLD))
        found = exponents(c, mass, y)[..., fast:]
        speeds = np.minimum(found.imag / y[:, None], 1.0) * (found.real < _FREE_GROWTH)
        slowest = np.minimum.accumulate(speeds.min(axis=(0, 2))[::-1])[::-1]
        y, slowest, fastest = (e[slowest > 0] for e in (y, slowest, speeds.max(axis=(0, 2))))
        reached = np.searchsorted(y, y + _WINDOW_LENGTH / slowest).clip(max=len(y) - 1)
        fastest = np.maximum.accumulate(fastest)[reached]
        best = np.argmin(fastest * (y + _WINDOW_LENGTH / slowest))
        return Waves(float(slowest[best]), float(fastest[best]), float(y[best]))


@dataclass(frozen=True, eq=False, kw_only=True)
class HeavyDynamics(FieldsDynamics):
    """The background's frames are aligned, and its first `fast` modes are not followed."""

    equations: ModeEquations
    fast: int
    waves: Waves
    left_out: ErrorBound  # by the oscillations that were removed from the path

    @cached_property
    def clock(self) -> Clock:
        """That of the slowest waves. A fast mode counts for its mass only where it is excited."""
        plain, waves, equations = self.background.clock, self.waves, self.equations
        is_followed = ~equations.is_fast | (np.arange(equations.is_fast.shape[1]) >= self.fast)
        mass = np.max(np.abs(equations.frequencies).max(axis=1) * is_followed, axis=1)
        widths = np.minimum(1.0, np.diff(plain.edges))
        mass = np.hypot(mass, _BEND_MASS * np.sqrt(self._bend) / widths)
        reading = Reading(*(waves.slowest * each for each in plain.on_panels))
        masses = in_a_row(np.repeat(mass[:, None], PANEL_POINTS, axis=1))
        return Clock(plain.edges, reading, masses, waves.fastest / waves.slowest)

    @cached_property
    def _bend(self) -> Array:
        """In each panel, about the angle by which the walls turn in the frame in an e-fold."""
        mass = self.equations.matrices[1, :, :: PANEL_POINTS // 2]
        walls = np.linalg.eigh(mass)[1][..., -self.fast :]
        angles = np.linalg.norm(np.diff(walls @ walls.mT, axis=1), axis=(2, 3)).max(axis=1)
        return angles / np.diff(self.background.clock.edges)

    @cached_property
    def table(self) -> Piecewise:
        """The columns that fortran/heavy_stepper.f90 takes, against minus the log of |tau_s|."""
        background, clock = self.background, self.clock
        plain = [background.clock.on_panels.horizon, background.epsilon, *background.v]
        matrices = self.equations.matrices[:2].transpose(0, 4, 3, 1, 2)
        columns = np.concatenate([plain, matrices.reshape(-1, *background.epsilon.shape)])
        edges = clock.log_time[:: PANEL_POINTS - 1]
        log_time = spread(edges[:-1], edges[1:], lobatto_points(PANEL_POINTS))
        in_efolds = Piecewise.from_lobatto(clock.edges, columns)
        return Piecewise.from_lobatto(edges, in_efolds(clock.exact_time_at(np.exp(-log_time))))

    @property
    def vertices(self) -> tuple[Vertex, ...]:
        """Every component of the cubic action in the fields' coordinates."""
        model = self.background.frames.model
        return coordinate_vertices(len(model.names), model.curved)

    def couplings(self, times: Array) -> Array:
        """Each vertex's coupling."""
        frames = self.background.frames
        pieces = in_pieces(frames.model, frames.states(times).T, Coordinates)
        sizes = np.split(
            frames.scale_factor(times), np.cumsum([len(p.v) for p in pieces[:-1]]).astype(int)
        )
        return np.hstack(list(map(coordinate_couplings, pieces, sizes)))

    def strengths(self, k_min: float, k_max: float) -> Strengths:
        """Slower waves interact more, and none is free before it has stopped growing."""
        plain, waves = super().strengths(k_min, k_max), self.waves
        least_depth = max(plain.least_depth, waves.slowest * waves.free)
        return replace(plain, derivative=waves.fastest**-2 - 1, least_depth=least_depth)

    def stepper(self, steps: Steps, switch: Piecewise) -> "HeavyStepper":
        """The implicit stepper."""
        return HeavyStepper(self, steps, switch)

    def rounding(self, times: Array) -> Array:
        """That of the heavy masses, in the light fields' part of M and in a bend's vertices."""
        first = self.equations.first_panel
        mass = self.equations.matrices[1, first:, -1]
        light = np.abs(np.linalg.eigh(mass)[1][..., : mass.shape[-1] - self.fast])
        size = np.einsum("xia,xij,xja->xa", light, np.abs(mass), light).max(axis=1)
        size += np.abs(mass).max(axis=(1, 2)) * self._bend[first:]
        so_far = np.interp(times, self.clock.edges[first + 1 :], np.maximum.accumulate(size))
        return np.finfo(float).eps * _ROUNDING_GAIN * so_far

    def blind_spots(
        self, k_min: float, k_max: float, difference: Callable[[Dynamics], float]
    ) -> Iterator[ErrorBound]:
        """Also what was removed from the path, and the rounding of a light mass by a heavy one."""
        yield from super().blind_spots(k_min, k_max, difference)
        yield self.left_out
        yield ErrorBound(
            float(self.rounding(np.array(self.readout_time))),
            "Rounding mixes the heavy mass into the light ones. Choose fields of which one runs "
            "along the valley, and another across it.",
        )


class HeavyStepper(FieldsStepper):
    """Its state is (Q, Pi), and its legs are those of Q and R, as coordinates.py defines them."""

    def __init__(self, dynamics: HeavyDynamics, steps: Steps, switch: Piecewise) -> None:
        super().__init__(dynamics.background, steps, switch, dynamics.clock)
        self._dynamics, n = dynamics, self._fields
        b = np.moveaxis(dynamics.equations.matrices[2].reshape(-1, PANEL_POINTS, n**2), -1, 0)
        self._b = Piecewise.from_lobatto(dynamics.clock.edges, b)(self._times).reshape(n, n, -1)
        # The background's depth gains s times the mode's own, beyond the switch's first edge.
        left = switch.remainder()
        series = np.concatenate([np.pad(switch.series, [(0, 0), (0, 0), (0, 1)]), -left.series], 1)
        series[:, 1, 0] += switch.edges[0] + left(switch.edges[0])[0]
        self._freezing = Piecewise(switch.edges, series)

    def legs(self, k: Array, window: Piecewise) -> Legs:
        """As for light fields, but with R in the place of P."""
        legs, n = super().legs(k, window), self._fields
        legs.values[n : 2 * n] -= np.einsum("ijt,jkt->ikt", self._b, legs.values[:n])
        return legs

    def power_of(self, k: Array, weights: Array) -> Array:
        """Here P enters only through its part along the path."""
        v, (of_q, of_p) = self._v[:, -1], np.split(weights, 2)
        of_q = of_q - of_p @ v / (v @ v) * (v @ self._b[..., -1]) / 2
        return super().power_of(k, np.concatenate([of_q, of_p]))

    def variances(self, k: Array, *, history: bool = True) -> Variances:
        """At the readout, the isocurvature includes the vacuum of the fast modes."""
        found, n, v = super().variances(k, history=history), self._fields, self._v[:, -1]
        if history:
            return found
        spread = self._covariance(k, self._sound_time[-1] + 0 * k, of_fast=True)[:, :n, :n]
        across = np.einsum("kii->k", spread) - spread @ v @ v / (v @ v)
        own = k**3 * across / (2 * np.pi**2 * (v @ v))
        return found._replace(isocurvature=found.isocurvature + own[:, None])

    def _momentum_along(self, solutions: NDArray, kept: slice = slice(None)) -> NDArray:
        twist = np.einsum("it,ijt->jt", self._v[:, kept], self._b[..., kept]) / 2
        return super()._momentum_along(solutions, kept) - along(twist, solutions[: self._fields])

    def _vacuum(self, k: Array) -> tuple[NDArray[np.int32], Array]:
        return self._first_steps(k), self._covariance(k, self._frozen_time(k))

    def _frozen_time(self, k: Array) -> Array:
        """The |tau_s| at which the background stands still for each mode."""
        return self._freezing(self._switch.edges[-1])[1] / k

    def _volume(self, sound_time: Array) -> Array:
        """The value of a^3 H."""
        a = self._background.frames.scale_factor(self._dynamics.clock.exact_time_at(sound_time))
        return a**2 / self._dynamics.table(-np.log(sound_time))[0]

    def _covariance(self, k: Array, sound_time: Array, *, of_fast: bool = False) -> Array:
        """Of (Q, Pi) in the ground state: J times the symplectic form, where J^2 = -1."""
        n, columns = self._fields, self._dynamics.table(-np.log(sound_time))
        y, (c, mass) = k * columns[0], columns[2 + n :].reshape(2, n, n, -1).transpose(0, 3, 2, 1)
        values, vectors = np.linalg.eig(generator(c, mass, y))
        # Where k / a nears a mass, the switch mixes that mode in, so its vacuum counts too.
        is_fast = _are_fastest(values, self._dynamics.fast) & (np.abs(values) > _APART * y[:, None])
        signs = 1j * np.sign(values.imag) * (is_fast == of_fast)
        j = (vectors * signs[:, None] @ np.linalg.inv(vectors)).real
        found = np.concatenate([j[..., n:], -j[..., :n]], axis=-1)
        return (found + found.mT) / (4 * self._volume(sound_time)[:, None, None])

    def _step(
        self,
        k: Array,
        first_step: NDArray[np.int32],
        samples: NDArray[np.int32],
        state: Array,
        *,
        backward: bool = False,
    ) -> tuple[Array, Array]:
        """A response is not stepped by transposes, but as the solution that it is dual to."""
        n, volume = self._fields, 1 / (2 * self._commutator[-len(samples) :])
        if backward:
            dual = np.hstack([-state[:, n:-1], state[:, :n]])
            state = np.hstack([(dual - dual @ self._fast_part.T) / volume[-1], state[:, -1:]])
        last, history, status = kernels.heavy_modes(
            k,
            first_step=first_step,
            h=self._steps.widths,
            places=_RADAU,
            clock=self._stage_clocks[backward].T,
            edges=self._dynamics.table.edges,
            table=self._dynamics.table.series.T,
            switch_edges=self._freezing.edges,
            switch_on=self._freezing.series.T,
            sample_step=samples,
            backward=backward,
            threads=threads_for(_FLOPS_A_FIELD * n**3 * len(k) * len(self._steps.widths)),
            state=state,
        )
        check_status(status, "mode stepper")
        history = history.T
        if not backward:
            history[-1] /= volume
            return last, history
        dual, signs = np.r_[n : 2 * n, :n, 2 * n], np.repeat([1.0, -1.0, 0.0], [n, n, 1])
        at_start = self._volume(self._frozen_time(k))[:, None]
        return last[:, dual] * signs * at_start, history[dual] * signs[:, None, None] * volume

    @cached_property
    def _fast_part(self) -> Array:
        return self._dynamics.equations.fast_part(self._dynamics.fast, self._times[-1])

    @cached_property
    def _stage_clocks(self) -> tuple[Array, Array]:
        """Forwards and backwards, what the kernel takes as its clock."""
        starts, widths, found = self._steps.starts[:, None], self._steps.widths[:, None], []
        for places in (_RADAU, 1 - _RADAU):
            times = starts + widths * places
            horizon, sound_time = self._background.clock(times)
            volume = self._background.frames.scale_factor(times) ** 2 / horizon
            rows = (
                sound_time * self._dynamics.waves.slowest,
                horizon,
                volume * widths * _RADAU_WEIGHTS,
            )
            found.append(np.stack(rows, axis=1))
        return found[0], found[1]


def _are_fastest(values: NDArray, modes: int) -> NDArray[np.bool_]:
    """Which of a generator's eigenvalues belong to its fastest modes. Each mode has two."""
    return np.argsort(np.argsort(-np.abs(values))) < 2 * modes
