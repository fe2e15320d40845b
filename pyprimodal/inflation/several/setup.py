"""Several fields with their parameters and their start, and the time at which zeta is read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import InputError, ModelError
from ...inin.accuracy import ErrorBound
from ...inin.clock import in_a_row
from ...inin.plan import Plan
from ...inin.timegrid import Steps
from ...support.wavenumbers import Array
from ..dynamics import ModelDynamics
from .background import FieldsBackground, tabulated
from .course import Course, follow_inflation
from .dynamics import FROZEN, HAMILTONIAN, FieldsDynamics
from .geometry import Geometry
from .heavy import HeavyDynamics, ModeEquations
from .model import FieldsModel
from .modes import FieldsStepper
from .removals import most_radians, require_affordable, settled_course
from .start import FieldsStart, FieldValue, earlier_advice
from .trajectory import HEAVY, place_of
from .winding import integrated_out, winds

_ROUGH_VACUUM = Plan(6.0, 0.0)  # only the sizes of the modes matter here
_FINE_STEPS = Plan(22.0, 0.0)  # their errors must stay below FROZEN
_USUAL_GROWTH = 100.0  # of the couplings since crossing, for which FROZEN leaves room
_AT_REST = 1e-300  # keeps eta finite
_LAST_STRETCH = 0.5  # e-folds, over which a change at the end is measured

_MOST_MOTION = 1e-4  # of zeta in an e-fold, where the path is lost before inflation ends
_MASS_SAMPLES = 16  # along a path, which show at little cost that no field is heavy
_LEAD = 12.0  # e-folds before k_min crosses, earlier than even slow waves begin
_FAIR = 3e-6  # an error that leaves room in the default tolerance
_FREEZING = 13.0  # e-folds after crossing, by when one light field has frozen


@dataclass(frozen=True)
class DefaultReadout:
    """The time, and how fast zeta is still changing then, relative to itself, in an e-fold."""

    time: float
    motion: float
    doubts: tuple[ErrorBound, ...] = ()


def default_readout(
    dynamics: FieldsDynamics, k_min: float, latest: float, phi_end: FieldValue | None
) -> DefaultReadout:
    """Once zeta is frozen for good across a range of k, or else at the latest time."""
    background, k_max = dynamics.background, dynamics.k_max
    clock, switch = dynamics.clock, _ROUGH_VACUUM.switch
    kept = slice(
        max(0, np.count_nonzero(k_min * clock.samples.sound_time > switch.edges[-1]) - 1),
        np.count_nonzero(clock.times <= latest),
    )
    times, horizon, sound_time = clock.times[kept], *(each[kept] for each in clock.samples)
    frequency = clock.fastest * horizon * np.minimum(k_max, switch.edges[-1] / sound_time)
    steps = Steps.through(times, _FINE_STEPS.step_rate(frequency, clock.mass[kept]))
    stepper = dynamics.stepper(steps, switch)
    k = np.geomspace(k_min, k_max, 3)
    found = stepper.variances(k)

    with np.errstate(all="ignore"):  # a mode is zero before it starts
        slope, across = (
            np.sqrt(each / found.zeta).max(axis=0) for each in (found.slope, found.isocurvature)
        )
    # Once gradients have died away, a motion that rounding could make is none.
    noise = dynamics.rounding(times[1:]) * ((k_max * horizon[1:]) ** 2 < FROZEN)
    # What is left of the motion adds to S in proportion to the couplings of that time.
    eta = np.sum(background.v * background.acceleration, axis=0) / (background.epsilon + _AT_REST)
    couplings = in_a_row(background.epsilon + np.abs(eta))[kept][1:]
    growth = couplings / (_USUAL_GROWTH * dynamics.strengths(k_min, k_max).slow_roll)
    is_still = (slope < FROZEN / np.maximum(1.0, growth) + noise) & (across < FROZEN + noise)
    moving = np.flatnonzero(~is_still)
    if moving[-1] + 1 < len(slope):
        return DefaultReadout(float(times[moving[-1] + 2]), FROZEN)
    time, motion = float(times[-1]), float(slope[times[1:] >= times[-1] - _LAST_STRETCH].max())
    shift, surface = _end_surface(background, stepper, k, phi_end)
    text = f"Zeta is read at uniform density, {time:.1f} e-folds after the pivot. "
    if motion > max(FROZEN, shift / 1e3):
        text += f"It is still changing then, by {motion:.1e} of itself in an e-fold. "
    if shift > motion / 1e3:
        text += surface
    text += (
        "So the answer depends on what comes later, such as reheating or a waterfall. Put that in "
        f"the model, or choose the time: try readout_efolds = {math.floor(100 * time) / 100:g}."
    )
    return DefaultReadout(time, motion, (ErrorBound(max(motion, shift), text),))


def _end_surface(
    background: FieldsBackground, stepper: FieldsStepper, k: Array, phi_end: FieldValue | None
) -> ErrorBound:
    """How far zeta is from delta N to the surface on which inflation ends.

    If f is constant on that surface, then delta N = -(delta f) / f' in the flat gauge.
    """
    model, n = background.frames.model, len(background.v)
    if n == 1 or background.milestones.end is None:
        return ErrorBound(0.0, "")
    v, acceleration = background.v[:, -1, -1], background.acceleration[:, -1, -1]
    state = background.frames.states(background.clock.edges[-1:])[:, 0]
    if phi_end is None or math.isclose(v @ v, 2.0, rel_tol=1e-6):
        name, normal = "epsilon = 1", np.concatenate([0 * v, v])
    else:
        frame = model.frames_in(state[None])[0] if model.curved else np.eye(n)
        name = f"{model.names[phi_end.which]} = {phi_end.value:g}"
        normal = np.concatenate([frame[:, phi_end.which], 0 * v])
    delay = -normal / (normal @ np.concatenate([v, acceleration]))
    zeta = np.concatenate([-v / (v @ v), 0 * v])
    power, ended, change = (stepper.power_of(k, each) for each in (zeta, delay, delay - zeta))
    worst = np.argmax(change / power)
    shift = math.sqrt(change[worst] / power[worst])
    return ErrorBound(
        shift,
        f"Inflation ends at {place_of(model, state)}, on the surface {name}, where the density is "
        f"not uniform. Ending there adds {shift:.2g} of zeta to it, and multiplies P by "
        f"{ended[worst] / power[worst]:.6g} at k = {k[worst]:.3g}. ",
    )


@dataclass(frozen=True, eq=False)
class FieldsSetup:
    """The `Setup` of several fields."""

    model: FieldsModel  # with no values for its parameters yet
    parameters: Mapping[str, float]
    start: FieldsStart
    earlier_advice: Callable[[float], str] | None = None  # if the caller knows better
    table: None = None  # only one field can have a tabulated potential

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> ModelDynamics:
        """The dynamics, over all the time that a range of k needs."""
        (course, left_out), start = self._settled(k_min, k_max), self.start
        dynamics = self._with_heavy_fields(course, left_out, k_min, k_max, hamiltonian)
        if dynamics is None:
            require_affordable(course, start, k_min, k_max)
            if course.path.is_stiff:
                course = self._followed(k_min, k_max)
            dynamics = self._read(self._unread(tabulated(course, start.k_pivot), k_max), k_min)
        if hamiltonian not in ("auto", dynamics.hamiltonian):
            raise InputError(
                f'hamiltonian="{hamiltonian}" is a form for one field whose zeta freezes. This '
                "scenario is solved in the flat gauge: leave the option out."
            )
        return dynamics

    def _settled(self, k_min: float, k_max: float) -> tuple[Course, ErrorBound]:
        """The course with no swing that can be left out, and a bound on what it lacks."""
        model = self.model.bind(list(self.parameters.values()))
        return settled_course(model, self.start, k_min, k_max)

    def _followed(self, k_min: float, k_max: float) -> Course:
        """The course with every swing, in a parallel frame."""
        model = self.model.bind(list(self.parameters.values()))
        return follow_inflation(model, self.start, k_max, removes_from=math.inf)

    def _unread(self, background: FieldsBackground, k_max: float) -> FieldsDynamics:
        """The dynamics that follow every field, with no readout yet."""
        clock, ending = background.clock, background.milestones.ending
        if k_max * clock.samples.horizon[-1] >= 1:
            mend = "Read zeta later" if self.start.readout_efolds else f"That is because {ending}"
            raise ModelError(
                f"k_max = {k_max:g} has not crossed the horizon by the readout, "
                f"{clock.times[-1]:.3g} e-folds after the pivot. {mend}. Or lower k_max, to about "
                "7 e-folds outside it."
            )
        advice = self.earlier_advice or partial(earlier_advice, background.frames.model, self.start)
        return FieldsDynamics(background, k_max, -math.inf, advice)

    def _read(
        self, dynamics: FieldsDynamics, k_min: float, readout: DefaultReadout | None = None
    ) -> FieldsDynamics:
        """The same with their readout."""
        background = dynamics.background
        time, doubts = float(background.clock.times[-1]), background.milestones.doubts
        if self.start.readout_efolds is None:
            readout = readout or default_readout(dynamics, k_min, time, self.start.phi_end)
            time, doubts = readout.time, doubts + readout.doubts
            if not (background.is_followed_to_an_end or readout.motion < _MOST_MOTION):
                other = ", or phi_end to end inflation" if self.start.phi_start else ""
                raise ModelError(
                    f"Zeta never freezes: {background.milestones.ending.split(';')[0]}. Give "
                    f"readout_efolds to say when it is read{other}."
                )
        milestones = replace(background.milestones, readout=time, doubts=doubts)
        return replace(
            dynamics, background=replace(background, milestones=milestones), readout_time=time
        )

    def _with_heavy_fields(
        self, course: Course, left_out: ErrorBound, k_min: float, k_max: float, hamiltonian: str
    ) -> ModelDynamics | None:
        """The dynamics that follow only the modes that need it, unless all are better followed."""
        path, is_read = course.path, self.start.readout_efolds is not None
        if not path.is_stiff:
            some = path.states[:: 1 + len(path.states) // _MASS_SAMPLES, 0]
            is_followed = np.median(np.diff(path.edges)) * HEAVY < 1
            if is_followed or np.abs(Geometry(path.model, some).mass).max() < HEAVY**2 / 4:
                return None
        begins = course.pivot + math.log(k_min / self.start.k_pivot) - _LEAD
        try:
            plain = self._unread(tabulated(course, self.start.k_pivot, begins), k_max)
        except ModelError:  # the aligned frame may spin in a wide swing; else the cause recurs
            return None
        background, end = plain.background, float(plain.clock.times[-1])
        equations = ModeEquations(background, k_min, k_max)
        first = plain.clock.edges[equations.first_panel]
        kinks = [kink.time - _LAST_STRETCH for kink in background.junctions if kink.time > first]
        frozen = min(end, plain.clock.crossing(k_max) + _FREEZING)
        for needed in dict.fromkeys([end] if is_read else [frozen, end]):
            fast, until = equations.fast_until(needed)
            if not fast or (until := min([until, *kinks])) < needed:
                return None
            if winds(background, equations.first_panel):
                if fast < len(background.v) - 1 or until < end or hamiltonian == HAMILTONIAN:
                    return None
                return self._without_heavy_fields(plain, equations, left_out)
            dynamics = HeavyDynamics(
                **vars(plain),
                equations=equations,
                fast=fast,
                waves=equations.waves(fast),
                left_out=left_out,
            )
            if until >= end:
                break
            readout = default_readout(dynamics, k_min, until, None)
            # Zeta wakes again only if a^3 epsilon H falls back to what it was.
            is_later = plain.clock.times >= readout.time
            inertia = in_a_row(background.epsilon) / plain.clock.samples.horizon
            later = 2 * plain.clock.times[is_later] + np.log(inertia[is_later])
            if readout.motion <= FROZEN and later.min() >= later[0]:
                return self._read(dynamics, k_min, readout)
        return self._read(dynamics, k_min)

    def _without_heavy_fields(
        self, plain: FieldsDynamics, equations: ModeEquations, left_out: ErrorBound
    ) -> ModelDynamics | None:
        """The light field alone, unless it is too far from the truth and that can be had."""
        is_read, first = self.start.readout_efolds is not None, equations.first_calm_panel
        radians = np.abs(equations.frequencies[first:, 1, 0]) @ np.diff(plain.clock.edges[first:])
        try:
            light = integrated_out(plain, first, equations.k_min, is_read)
        except ModelError:  # zeta is read before it freezes
            return None
        if light.left_out.error > _FAIR and radians < most_radians(plain.background.frames.model):
            return None
        return replace(light, left_out=max(light.left_out, left_out))
