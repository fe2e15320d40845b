"""The `Dynamics` of one field in the comoving gauge, and the errors that its checks cannot see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from ...errors import ModelError
from ...inin.accuracy import ErrorBound
from ...inin.clock import Clock
from ...inin.direct import integrator_for
from ...inin.dynamics import Dynamics, Readout, Strengths
from ...inin.plan import Plan
from ...inin.timegrid import Steps
from ...support.piecewise import Piecewise
from ...support.wavenumbers import Array
from ..background import BackgroundState
from ..modes import Modes, ModeStepper, modes_in_vacuum
from .background import ComovingBackground
from .course import log_motion
from .potentials import FunctionPotential, NumericPotential, TablePotential
from .vertices import HAMILTONIANS, Interaction, couplings_of

# In dphi/dt, the distance to a speed limit is a fraction c_s^2, and rounds accordingly. The error
# is noise, drawn afresh whenever a last digit changes. Over 120 DBI models typed as a general
# P(X, phi), c_s^2 times it had an rms of 2.3e-13 and reached 7.8e-13, so the bound leaves room.
_SPEED_LIMIT_ROUNDING = 2e-12
_OTHER_SPACING = 1.3  # shares no points with the first sampling of a function
_OVERLAP = 2.0  # two samplings share part of their error, so their difference is less than it
# A transient is up to this much larger in S than in the speed, as S is of the size of slow roll.
_TRANSIENT_GAIN, _UNSEEN = 100.0, 1e-7

_FREEZING_EFOLDS = 7.5  # after crossing, for an error of 1e-5
_MOST_MOTION = 1e-4  # of zeta per e-fold, above which modes do not count as frozen at all
_CANONICAL_BELOW = 1e-13  # a kinetic strength that is only the rounding of c_s = 1
# A mode that is deeper inside the horizon than this when the field stops, or stiller than this
# outside it, does not feel the stop.
_UNFELT_DEPTH, _UNFELT_MOTION = 1e3, 1e-9
# Only a kink has this many panels in an e-fold, and each resolves a mode through so many radians.
_KINK_DETAIL, _RESOLVED_PHASE = 1e6, 4.5
_LEAST_JUMP = 1e-4  # in eta, above what it drifts by across a kink


@dataclass(frozen=True, eq=False)
class Source:
    """What a background was solved from."""

    kind: str
    k_min: float
    potential: NumericPotential | None
    # The same with another potential, and from a start that is slower by some share.
    solved_with: Callable[[NumericPotential | None, float], Dynamics]


def background_errors(
    source: Source, c_s: float, difference: Callable[[Dynamics], float]
) -> Iterator[ErrorBound]:
    """The errors from rounding at a low sound speed, and from sampling a potential."""

    def change(resampled: TablePotential | FunctionPotential) -> float:
        try:
            return _OVERLAP * difference(source.solved_with(resampled, 0.0))
        except ModelError:
            return 1.0

    if source.kind == "general":
        advice = 'Rounding grows at so low a sound speed, but not for kind="dbi".'
        yield ErrorBound(_SPEED_LIMIT_ROUNDING / c_s**2, advice)
    if isinstance(source.potential, TablePotential):
        advice = "The potential's table is too coarse or too rounded: give more rows or digits."
        yield ErrorBound(change(source.potential.thinned()), advice)
    if isinstance(source.potential, FunctionPotential):
        advice = "The function's values have too few digits for its slope: give a formula."
        yield ErrorBound(change(replace(source.potential, spacing=_OTHER_SPACING)), advice)


def start_error(
    source: Source,
    background: ComovingBackground,
    difference: Callable[[Dynamics], float],
) -> Iterator[ErrorBound]:
    """The error from a start that had no room to settle on the attractor, if it could show."""
    if not (doubt := background.start_doubt):
        return
    clock = background.clock
    crossing = clock.crossing(source.k_min)
    # A transient fades like a^-3. A fast feature acts earlier, and turns it into a phase.
    rate = max(1.0, clock.detail[clock.times <= crossing].max())
    left = doubt * np.exp(-3 * (crossing - clock.times[0])) * rate**4
    if _TRANSIENT_GAIN * left > _UNSEEN:
        try:
            error = _OVERLAP * difference(source.solved_with(source.potential, doubt))
        except ModelError:
            error = 1.0
        advice = "The field has not settled on its attractor: start earlier, or give dphi_start."
        yield ErrorBound(error, advice)


@dataclass(frozen=True, eq=False)
class ComovingDynamics:
    """A solved background with one form of the Hamiltonian. `Dynamics` explains each member."""

    background: ComovingBackground
    hamiltonian: str
    source: Source
    latest_readout: float | None = None
    # For the last range of k, which the planning asks about again and again.
    _crossing: dict[tuple[float, float], BackgroundState] = field(default_factory=dict, init=False)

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

    def while_crossing(self, k_min: float, k_max: float) -> BackgroundState:
        """The background at evenly spaced crossings of the sound horizon."""
        if (state := self._crossing.get((k_min, k_max))) is None:
            self._crossing.clear()
            state = self.background.state_at(self.clock.while_crossing(k_min, k_max))
            self._crossing[k_min, k_max] = state
        return state

    def couplings(self, times: Array) -> Array:
        """Each vertex's coupling."""
        return couplings_of(self.vertices, self.background.state_at(times))

    def impulses(self) -> Iterator[tuple[float, Array]]:
        """At a kink these couplings only jump."""
        return iter(())

    def strengths(self, k_min: float, k_max: float) -> Strengths:
        """The slow-roll parameters, and what a non-canonical kinetic term adds."""
        state = self.while_crossing(k_min, k_max)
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
        if np.interp(end, times, speed) > np.log(_MOST_MOTION):
            event = "they are read" if end == self.latest_readout else self.background.last_event
            highest = np.exp(-_FREEZING_EFOLDS) / np.interp(end, times, self.clock.samples.horizon)
            lower = f" to {highest:.1g} or less" if highest < k_max else ""
            raise ModelError(
                f"The modes up to k_max = {k_max:g} never freeze: {event}, "
                f"{end:.1f} e-folds after the pivot, while zeta is still changing. They need about "
                "7 e-folds of slow roll after k_max leaves the sound horizon, and after any "
                f"ultra-slow roll. Lower k_max{lower}, or move the pivot earlier. A canonical "
                "field with a formula for its potential can also be read unfrozen, by giving "
                "readout_efolds."
            )
        moving = np.flatnonzero((speed > (np.log(motion) if motion else -np.inf)) & (times < end))
        return Readout(float(min(times[moving[-1] + 1], end - spare)))

    def stepper(self, steps: Steps, switch: Piecewise) -> ModeStepper:
        """The stepper of zeta."""
        return ModeStepper(self.background.equation, steps, switch)

    def earlier_advice(self, missing: float) -> str:
        """Names a phi_start that would do."""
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
        self, k_min: float, k_max: float, difference: Callable[[Dynamics], float]
    ) -> Iterator[ErrorBound]:
        """The errors of the background itself."""
        crossing = self.while_crossing(k_min, k_max)
        yield from start_error(self.source, self.background, difference)
        yield from background_errors(self.source, median(crossing.c_s.tolist()), difference)

    def cautions(self, tol: float) -> Iterator[str]:
        """A kink that the modes meet deeper inside the horizon than the panels can resolve."""
        clock = self.clock
        if (finest := clock.detail.max()) < _KINK_DETAIL:
            return
        depth = self.source.k_min * clock.samples.sound_time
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
        motion = np.interp(self._end, self.clock.times, self._log_motion(k_min, k_max))
        return bool(motion > np.log(_UNFELT_MOTION if background.ends_at_rest else _MOST_MOTION))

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
