"""When the zeta of several fields is read, if the scenario does not say."""

import math
from dataclasses import dataclass

import numpy as np

from ...inin.plan import Plan
from ...inin.timegrid import Steps
from ...support.wavenumbers import Array
from ..background import Doubt
from .background import FieldsBackground
from .modes import FieldsStepper
from .start import FieldValue
from .trajectory import place_of

#: Zeta is frozen for good once its slope and the isocurvature stay below this share of it. The
#: isocurvature counts even if it never feeds zeta at first order, as it may at second.
FROZEN = 1e-8
_ROUGH_VACUUM = Plan(6.0, 0.0)  # only the sizes of the modes matter here
_FINE_STEPS = Plan(22.0, 0.0)  # their errors must stay below FROZEN
_LAST_STRETCH = 0.5  # e-folds, over which a change at the end is measured


@dataclass(frozen=True)
class DefaultReadout:
    """The time, and how fast zeta is still changing then, relative to itself, in an e-fold."""

    time: float
    motion: float
    doubts: tuple[Doubt, ...] = ()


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
    return DefaultReadout(time, motion, (Doubt(max(motion, shift), text),))


def _end_surface(
    background: FieldsBackground, stepper: FieldsStepper, k: Array, phi_end: FieldValue | None
) -> Doubt:
    """How far zeta is from delta N to the surface on which inflation ends.

    If f is constant on that surface, then delta N = -(delta f) / f' in the flat gauge.
    """
    model, n = background.frames.model, len(background.v)
    if n == 1 or background.milestones.end is None:
        return Doubt(0.0, "")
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
    return Doubt(
        shift,
        f"Inflation ends at {place_of(model, state)}, on the surface {name}, where the density is "
        f"not uniform. Ending there adds {shift:.2g} of zeta to it, and multiplies P by "
        f"{ended[worst] / power[worst]:.6g} at k = {k[worst]:.3g}. ",
    )
