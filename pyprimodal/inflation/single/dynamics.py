"""The `Dynamics` of one adiabatic mode, zeta, in the comoving gauge.

It needs only functions of N: H, c_s, epsilon, eta, epsilon_s and lambda / Sigma. It knows no model.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from statistics import median

import numpy as np

from ...errors import ModelError
from ...inin.accuracy import ErrorBound
from ...inin.clock import Clock, in_a_row
from ...inin.direct import integrator_for
from ...inin.dynamics import Dynamics, Readout, Strengths
from ...inin.plan import Plan
from ...inin.timegrid import Steps
from ...support.piecewise import Piecewise, lobatto_points, spread
from ...support.wavenumbers import Array
from ..background import BackgroundState, Milestones, SolvedBackground
from ..dynamics import MOST_MOTION
from ..modes import ModeEquation, Modes, ModeStepper, modes_in_vacuum
from .vertices import HAMILTONIANS, Interaction, couplings_of

_FREEZING_EFOLDS = 7.5  # after crossing, for an error of 1e-5
_USUAL_GROWTH = 2.0  # of the couplings since crossing, for which a plan's margins allow
_CANONICAL_BELOW = 1e-13  # a kinetic strength that is only the rounding of c_s = 1
# A mode that is deeper inside the horizon than this when the field stops, or stiller than this
# outside it, does not feel the stop.
_UNFELT_DEPTH, _UNFELT_MOTION = 1e3, 1e-9
# Only a kink has this many panels in an e-fold, and each resolves a mode through so many radians.
_KINK_DETAIL, _RESOLVED_PHASE = 1e6, 4.5
_LEAST_JUMP = 1e-4  # in eta, above what it drifts by across a kink


#: Compares a solution with that of other dynamics.
Difference = Callable[[Dynamics], float]


@dataclass(frozen=True, eq=False)
class ComovingBackground(SolvedBackground):
    """A background on which zeta is regular."""

    equation: ModeEquation  # of zeta
    log_inertia: Array  # at the clock's samples
    last_event: str  # what ends the samples, as a clause
    earlier_advice: Callable[[float], str]  # how to gain some e-folds before the samples
    # These are for a background that comes from a field.
    begins_after_a_turn: bool = False
    ends_at_rest: bool = False
    ends_at_phi_end: bool = False
    start_doubt: float = 0.0  # how far the first speed may be from the attractor's, relatively
    # For the last range of k, which the planning asks about again and again.
    _crossing: dict[tuple[float, float], BackgroundState] = field(default_factory=dict, init=False)

    def while_crossing(self, k_min: float, k_max: float) -> BackgroundState:
        """The state at evenly spaced crossings of the sound horizon."""
        if (state := self._crossing.get((k_min, k_max))) is None:
            self._crossing.clear()
            state = self.state_at(self.clock.while_crossing(k_min, k_max))
            self._crossing[k_min, k_max] = state
        return state


def comoving_background(
    edges: Array,
    columns: Array,
    a_pivot: float,
    milestones: Milestones,
    last_event: str,
    earlier_advice: Callable[[float], str],
) -> ComovingBackground:
    """The background from its values at the Lobatto points of panels in N, with the pivot at 0.

    `columns` has shape (8, panels, points), and holds the members of a `BackgroundState` from phi
    to r. Zeta needs neither phi nor dphi, which are only handed on.
    """
    times = spread(edges[:-1], edges[1:], lobatto_points(columns.shape[2]))
    hubble, sound, epsilon, eta, epsilon_s = columns[2:7]
    clock = Clock.from_horizon(edges, sound / (a_pivot * np.exp(times) * hubble))
    table = Piecewise.from_lobatto(edges, np.array([*columns, -clock.on_panels.sound_time]))
    state_at = partial(_state_at, table, a_pivot)
    equation = ModeEquation.on(clock, 1 + (eta - epsilon_s) / 2, partial(_vacuum, state_at))
    inertia = in_a_row(log_inertia(times, epsilon, hubble, sound))
    return ComovingBackground(
        state_at, clock, milestones, equation, inertia, last_event, earlier_advice
    )


def _state_at(table: Piecewise, a_pivot: float, times: Array) -> BackgroundState:
    return BackgroundState(times, a_pivot * np.exp(times), *table(times))


def _vacuum(state_at: Callable[[Array], BackgroundState], times: Array) -> Array:
    """The product k |zeta|^2 in the Bunch-Davies vacuum (Clarke & Shellard, eq. 2.14)."""
    state = state_at(times)
    return state.c_s / (4 * state.epsilon * state.a**2)


def log_inertia(times: Array, epsilon: Array, hubble: Array, sound: Array) -> Array:
    """The logarithm of a^3 epsilon H / c_s^2, less a constant."""
    epsilon = np.maximum(epsilon, sys.float_info.min)  # it is 0 where a field turns
    return 3 * times + np.log(epsilon * hubble / sound**2)


def log_motion(inertia: Array, depth: Array, width: float) -> Array:
    """An estimate of the largest ln |zeta'/zeta| in a range of k, from the background alone.

    The mode equation is (m zeta')' = -m y^2 zeta, with the inertia m = a^3 epsilon H / c_s^2 and
    y = c_s k / (a H). So the momentum m zeta' keeps the most that it has gained, and zeta wakes
    again whenever the inertia falls, as it does in ultra-slow roll.

    `inertia` is from `log_inertia`, `depth` is y for the largest k, and `width` is the ratio of the
    largest k to the least.
    """
    gained = inertia + 2 * np.log(np.minimum(depth, 1))
    outside = np.maximum.accumulate(depth < width)
    motion = np.maximum.accumulate(np.where(outside, gained, -np.inf)) - inertia
    return np.where(outside, motion, 0.0)


@dataclass(frozen=True, eq=False)
class ComovingDynamics:
    """A solved background with one form of the Hamiltonian. `Dynamics` explains each member."""

    background: ComovingBackground
    hamiltonian: str
    k_min: float  # the least that it was solved for
    latest_readout: float | None = None
    # Gives the errors of the background itself, if whoever solved it knows of any.
    errors: Callable[["ComovingDynamics", float, Difference], Iterator[ErrorBound]] | None = None

    @property
    def clock(self) -> Clock:
        """The background's clock."""
        return self.background.clock

    @property
    def vertices(self) -> tuple[Interaction, ...]:
        """The terms of the chosen form."""
        return HAMILTONIANS[self.hamiltonian]

    @property
    def part_names(self) -> list[str]:
        """Each vertex is a part."""
        return [vertex.name for vertex in self.vertices]

    def couplings(self, times: Array) -> Array:
        """Each vertex's coupling."""
        return couplings_of(self.vertices, self.background.state_at(times))

    def impulses(self) -> Iterator[tuple[float, Array]]:
        """At a kink these couplings only jump."""
        return iter(())

    def strengths(self, k_min: float, k_max: float) -> Strengths:
        """The slow-roll parameters, and what a non-canonical kinetic term adds."""
        state = self.background.while_crossing(k_min, k_max)
        slow_roll = state.epsilon + np.abs(state.eta)
        return Strengths(median(slow_roll.tolist()), median(_kinetic_strength(state).tolist()))

    def signals(self, times: Array) -> Array:
        """Eta, and the relative rates of change of the kinetic term's two couplings."""
        state = self.background.state_at(times)
        kinetic = _kinetic_strength(state)
        if kinetic.max() < _CANONICAL_BELOW:
            return state.eta[None]
        size = max(1.0, float(np.median(kinetic)))
        cubic = np.gradient(state.lambda_over_sigma) / np.gradient(times) / size
        return np.array([state.eta, state.epsilon_s, cubic])

    def readout(self, k_min: float, k_max: float, motion: float, spare: float) -> Readout:
        """When the modes are frozen for good. The vertices omit terms that vanish only then."""
        times, speed, end = self.clock.times, self._log_motion(k_min, k_max), self._end
        if np.interp(end, times, speed) > math.log(MOST_MOTION):
            event = "they are read" if end == self.latest_readout else self.background.last_event
            highest = np.exp(-_FREEZING_EFOLDS) / np.interp(end, times, self.clock.samples.horizon)
            lower = f" to {highest:.1g} or less" if highest < k_max else ""
            raise ModelError(
                f"The modes up to k_max = {k_max:g} never freeze: {event}, "
                f"{end:.1f} e-folds after the pivot, while zeta is still changing. They need about "
                "7 e-folds of slow roll after k_max leaves the sound horizon, and after any "
                f"ultra-slow roll. Lower k_max{lower}, or move the pivot earlier. A canonical "
                "field that is given by formulas can also be read unfrozen: give readout_efolds."
            )
        # What is left of zeta's motion adds to S in proportion to the couplings of that time.
        coupling = np.abs(np.diff(self.background.log_inertia) / np.diff(times) - 3)
        usual = _USUAL_GROWTH * self.strengths(k_min, k_max).slow_roll
        speed[1:] += np.log(np.maximum(1.0, coupling / usual))
        (moving,) = ((speed > math.log(motion)) & (times < end)).nonzero()
        return Readout(float(min(times[moving[-1] + 1], end - spare)))

    def stepper(self, steps: Steps, switch: Piecewise) -> ModeStepper:
        """The stepper of zeta."""
        return ModeStepper(self.background.equation, steps, switch)

    def earlier_advice(self, missing: float) -> str:
        """That of the background's source."""
        return self.background.earlier_advice(missing)

    def modes(self, k: Array, tol: float) -> Modes:
        """The modes on the time grid that a bispectrum of them would use."""
        integrator = integrator_for(self, k, tol)
        assert isinstance(integrator.stepper, ModeStepper)
        history = integrator.stepper.evolve(k)
        last = history.last[:, None]
        phase = np.abs(last) / last
        zeta, slope = phase * (last - history.to_come), phase * history.slope
        return modes_in_vacuum(integrator, k, zeta, slope, history.power)

    def isocurvature_power(self, k: Array, plan: Plan) -> Array:
        """One field has none."""
        return np.zeros(k.shape)

    def blind_spots(
        self, k_min: float, k_max: float, difference: Difference
    ) -> Iterator[ErrorBound]:
        """The errors of the background itself, which depend on the typical sound speed."""
        if self.errors is not None:
            c_s = median(self.background.while_crossing(k_min, k_max).c_s.tolist())
            yield from self.errors(self, c_s, difference)

    def cautions(self, tol: float) -> Iterator[str]:
        """The doubts about the path, and a kink too deep inside the horizon to resolve."""
        yield from self.background.milestones.cautions(tol)
        clock = self.clock
        if (finest := clock.detail.max()) < _KINK_DETAIL:
            return
        depth = self.k_min * clock.samples.sound_time
        times = clock.times[(clock.detail > _KINK_DETAIL) & (depth > _RESOLVED_PHASE * finest)]
        if not len(times):
            return
        before, after = self.background.state_at(times[-1] + np.array([-1e-4, 1e-4])).eta
        if abs(after - before) > max(tol, _LEAST_JUMP):
            phi = float(self.background.state_at(times[-1]).phi)
            yield (
                f"The kink at phi = {phi:.6g}, {-times[-1]:.1f} e-folds before the pivot, is left "
                "out: it lies too deep inside the horizon to follow. A perfectly sharp one would "
                "excite every mode. Smooth it, or give a phi_start after it."
            )

    def is_disturbed(self, k_min: float, k_max: float) -> bool:
        """Whether these modes feel the field stop, or are cut off by phi_end before they freeze."""
        background = self.background
        if (
            background.begins_after_a_turn
            and k_min * self.clock.samples.sound_time[0] < _UNFELT_DEPTH
        ):
            return True
        if not (background.ends_at_rest or background.ends_at_phi_end):
            return False
        most = _UNFELT_MOTION if background.ends_at_rest else MOST_MOTION
        return bool(self.log_motion_when_read(k_min, k_max) > np.log(most))

    def log_motion_when_read(self, k_min: float, k_max: float) -> float:
        """The largest ln |zeta'/zeta| at the latest time at which zeta may be read."""
        return float(np.interp(self._end, self.clock.times, self._log_motion(k_min, k_max)))

    @property
    def _end(self) -> float:
        limits = self.clock.times[-1], self.background.milestones.end, self.latest_readout
        return min(limit for limit in limits if limit is not None)

    def _log_motion(self, k_min: float, k_max: float) -> Array:
        depth = k_max * self.clock.samples.horizon
        return log_motion(self.background.log_inertia, depth, k_max / k_min)


def _kinetic_strength(state: BackgroundState) -> Array:
    """About the fnl that the kinetic term gives, which is 0 for a canonical field."""
    return np.abs(state.c_s**-2 - 1) + 2 * np.abs(state.lambda_over_sigma)
