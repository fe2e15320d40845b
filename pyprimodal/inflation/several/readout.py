"""When the zeta of several fields is read, if the scenario does not say."""

from dataclasses import dataclass

import numpy as np

from ...inin.plan import Plan
from ...inin.timegrid import Steps
from .background import FieldsBackground
from .modes import FieldsStepper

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


def default_readout(background: FieldsBackground, k_min: float, k_max: float) -> DefaultReadout:
    """Once zeta is frozen for good across a range of k, or else where the background stops."""
    clock, switch = background.clock, _ROUGH_VACUUM.switch
    kept = slice(
        max(0, np.count_nonzero(k_min * clock.samples.sound_time > switch.edges[-1]) - 1), None
    )
    times, horizon, sound_time = clock.times[kept], *(each[kept] for each in clock.samples)
    frequency = horizon * np.minimum(k_max, switch.edges[-1] / sound_time)
    steps = Steps.through(times, _FINE_STEPS.step_rate(frequency, clock.mass[kept]))
    stepper = FieldsStepper(background, steps, switch)
    found = stepper.variances(np.geomspace(k_min, k_max, 3))

    with np.errstate(all="ignore"):  # a mode is zero before it starts
        slope, across = (
            np.sqrt(each / found.zeta).max(axis=0) for each in (found.slope, found.isocurvature)
        )
    moving = np.flatnonzero(~(np.maximum(slope, across) < FROZEN))
    if moving[-1] + 1 < len(slope):
        return DefaultReadout(float(times[moving[-1] + 2]), FROZEN)
    return DefaultReadout(
        float(times[-1]), float(slope[times[1:] >= times[-1] - _LAST_STRETCH].max())
    )
