"""The time at which the zeta of several fields is read, and the doubts that this leaves."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import ModelError
from ...inin.accuracy import ErrorBound
from ...inin.clock import in_a_row
from ...inin.plan import Plan
from ...inin.timegrid import Steps
from ...support.wavenumbers import Array
from ..dynamics import MOST_MOTION
from .background import FieldsBackground
from .dynamics import FROZEN, FieldsDynamics
from .modes import FieldsStepper
from .start import FieldsStart, FieldValue
from .trajectory import place_of

_ROUGH_VACUUM = Plan(6.0, 0.0)  # only the sizes of the modes matter here
_FINE_STEPS = Plan(22.0, 0.0)  # their errors must stay below FROZEN
_ROOM_IN_FROZEN = 100.0  # the growth of the couplings since crossing for which FROZEN allows
_LAST_STRETCH = 0.5  # e-folds, over which a change at the end is measured
_MINOR = 1e3  # a cause that is this many times smaller than the other is not mentioned


def unread(
    background: FieldsBackground, start: FieldsStart, advice: Callable[[float], str], k_max: float
) -> FieldsDynamics:
    """The dynamics that follow every field, with no readout yet."""
    clock, ending = background.clock, background.milestones.ending
    if k_max * clock.samples.horizon[-1] >= 1:
        mend = "Read zeta later" if start.readout_efolds else f"That is because {ending}"
        raise ModelError(
            f"k_max = {k_max:g} has not crossed the horizon by the readout, "
            f"{clock.times[-1]:.3g} e-folds after the pivot. {mend}. Or lower k_max, to about "
            "7 e-folds outside it."
        )
    return FieldsDynamics(background, k_max, -math.inf, advice)


def read(dynamics: FieldsDynamics, start: FieldsStart, k_min: float) -> FieldsDynamics:
    """The same with the readout that was asked for, or else the default one."""
    background = dynamics.background
    last = float(background.clock.times[-1])
    if start.readout_efolds is not None:
        return _read_at(dynamics, last)
    dynamics, motion = read_by_default(dynamics, k_min, last, start.phi_end)
    if not (background.is_followed_to_an_end or motion < MOST_MOTION):
        other = ", or phi_end to end inflation" if start.phi_start else ""
        raise ModelError(
            f"Zeta never freezes: {background.milestones.event}. Give readout_efolds to say when "
            f"it is read{other}."
        )
    return dynamics


def _read_at(dynamics: FieldsDynamics, time: float, *doubts: ErrorBound) -> FieldsDynamics:
    before = dynamics.background.milestones
    milestones = replace(before, readout=time, doubts=before.doubts + doubts)
    background = replace(dynamics.background, milestones=milestones)
    return replace(dynamics, background=background, readout_time=time)


def read_by_default(
    dynamics: FieldsDynamics, k_min: float, latest: float, phi_end: FieldValue | None
) -> tuple[FieldsDynamics, float]:
    """Once zeta is frozen for good across a range of k, or else at the latest time.

    The second result is how fast zeta is still changing then, relative to itself, in an e-fold.
    """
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
    couplings = in_a_row(background.epsilon + np.abs(background.eta))[kept][1:]
    growth = couplings / (_ROOM_IN_FROZEN * dynamics.strengths(k_min, k_max).slow_roll)
    is_still = (slope < FROZEN / np.maximum(1.0, growth) + noise) & (across < FROZEN + noise)
    moving = np.flatnonzero(~is_still)
    if moving[-1] + 1 < len(slope):
        return _read_at(dynamics, float(times[moving[-1] + 2])), FROZEN
    time, motion = float(times[-1]), float(slope[times[1:] >= times[-1] - _LAST_STRETCH].max())
    shift, surface = _end_surface(background, stepper, k, phi_end)
    text = f"Zeta is read at uniform density, {time:.1f} e-folds after the pivot. "
    if motion > max(FROZEN, shift / _MINOR):
        text += f"It is still changing then, by {motion:.1e} of itself in an e-fold. "
    if shift > motion / _MINOR:
        text += surface
    text += (
        "So the answer depends on what comes later, such as reheating or a waterfall. Put that in "
        f"the model, or choose the time: try readout_efolds = {math.floor(100 * time) / 100:g}."
    )
    return _read_at(dynamics, time, ErrorBound(max(motion, shift), text)), motion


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
