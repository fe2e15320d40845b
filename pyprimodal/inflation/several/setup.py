"""Several fields with their parameters and their start, and the time at which zeta is read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import InputError, ModelError
from ...inin.accuracy import ErrorBound
from ...inin.plan import Plan
from ...inin.timegrid import Steps
from ...support.wavenumbers import Array
from .background import FieldsBackground, solve_background
from .dynamics import HAMILTONIAN, FieldsDynamics
from .model import FieldsModel
from .modes import FieldsStepper
from .start import FieldsStart, FieldValue, earlier_advice
from .trajectory import place_of

#: Zeta is frozen for good once its slope and the isocurvature stay below this share of it. The
#: isocurvature counts even if it never feeds zeta at first order, as it may at second.
FROZEN = 1e-8
_ROUGH_VACUUM = Plan(6.0, 0.0)  # only the sizes of the modes matter here
_FINE_STEPS = Plan(22.0, 0.0)  # their errors must stay below FROZEN
_LAST_STRETCH = 0.5  # e-folds, over which a change at the end is measured

_MOST_MOTION = 1e-4  # of zeta in an e-fold, where the path is lost before inflation ends
_ON_THE_ATTRACTOR = "on the attractor, as far as there is one, as dphi_start was not given"


@dataclass(frozen=True)
class DefaultReadout:
    """The time, and how fast zeta is still changing then, relative to itself, in an e-fold."""

    time: float
    motion: float
    doubts: tuple[ErrorBound, ...] = ()


def default_readout(
    background: FieldsBackground, k_min: float, k_max: float, phi_end: FieldValue | None
) -> DefaultReadout:
    """Once zeta is frozen for good across a range of k, or else where the background stops."""
    clock, switch = background.clock, _ROUGH_VACUUM.switch
    kept = slice(
        max(0, np.count_nonzero(k_min * clock.samples.sound_time > switch.edges[-1]) - 1), None
    )
    times, horizon, sound_time = clock.times[kept], *(each[kept] for each in clock.samples)
    frequency = horizon * np.minimum(k_max, switch.edges[-1] / sound_time)
    steps = Steps.through(times, _FINE_STEPS.step_rate(frequency, clock.mass[kept]))
    stepper = FieldsStepper(background, steps, switch)
    k = np.geomspace(k_min, k_max, 3)
    found = stepper.variances(k)

    with np.errstate(all="ignore"):  # a mode is zero before it starts
        slope, across = (
            np.sqrt(each / found.zeta).max(axis=0) for each in (found.slope, found.isocurvature)
        )
    moving = np.flatnonzero(~(np.maximum(slope, across) < FROZEN))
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

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> FieldsDynamics:
        """The dynamics, over all the time that a range of k needs."""
        if hamiltonian not in ("auto", HAMILTONIAN):
            raise InputError(
                f'hamiltonian="{hamiltonian}" is a form for one field whose zeta freezes. This '
                "scenario is solved in the flat gauge: leave the option out."
            )
        model = self.model.bind(list(self.parameters.values()))
        background = solve_background(model, self.start, k_max)
        clock, ending = background.clock, background.milestones.ending
        time, doubts = float(clock.times[-1]), background.milestones.doubts
        if k_max * clock.samples.horizon[-1] >= 1:
            mend = "Read zeta later" if self.start.readout_efolds else f"That is because {ending}"
            raise ModelError(
                f"k_max = {k_max:g} has not crossed the horizon by the readout, {time:.3g} e-folds "
                f"after the pivot. {mend}. Or lower k_max, to about 7 e-folds outside it."
            )
        if self.start.readout_efolds is None:
            readout = default_readout(background, k_min, k_max, self.start.phi_end)
            time, doubts = readout.time, doubts + readout.doubts
            if not (background.is_followed_to_an_end or readout.motion < _MOST_MOTION):
                raise ModelError(
                    f"Zeta never freezes: {ending.split(';')[0]}. Give readout_efolds to say when "
                    "it is read, or phi_end to end inflation."
                )
        note = _ON_THE_ATTRACTOR if self.start.dphi_start is None else ""
        milestones = replace(background.milestones, readout=time, start_note=note, doubts=doubts)
        background = replace(background, milestones=milestones)
        advice = self.earlier_advice or partial(earlier_advice, model, self.start)
        return FieldsDynamics(background, k_max, time, advice)
