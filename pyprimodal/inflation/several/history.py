"""Follows several fields from their start, through the pivot, to the readout or the end."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import ModelError
from .. import ending
from ..background import Milestones
from ..trajectory import Outcome, Stops
from .advice import earlier_advice
from .model import FieldsModel
from .start import FieldsStart, FieldValue
from .trajectory import FieldsPath

_USUAL_LEAD = 12.0  # e-folds before the pivot, which the CMB's range of k needs
_SLACK = 1e-9  # e-folds, so that the readout may be put at the very end of inflation


@dataclass(frozen=True, eq=False)
class History:
    """What inflation does. Times are e-folds from the start."""

    path: FieldsPath  # it stops at a readout that was asked for, or else where inflation does
    pivot: float
    milestones: Milestones


def follow_inflation(model: FieldsModel, start: FieldsStart, k_max: float) -> History:
    """Integrate precisely for as long as zeta may change before it is read."""
    first = start.first_state(model)

    def stop_at(place: FieldValue | None) -> Stops:
        return ending.stop_at(place.value, first[place.which], place.which) if place else Stops()

    path, to_end = FieldsPath.at_start(model, first), stop_at(start.phi_end)
    if start.efolds_before_end is not None:
        path = ending.continued(path, to_end, to_end)
        duration = ending.required_end(path, to_end)
        pivot = duration - start.efolds_before_end
        if pivot <= 0:
            advice = earlier_advice(model, start.phi_start, _USUAL_LEAD - pivot)
            raise ending.too_short(duration, start.efolds_before_end, advice)
    else:
        if start.phi_pivot is not None:
            to_pivot = stop_at(start.phi_pivot)
            wanted = (
                f"the pivot at {model.names[start.phi_pivot.which]} = {start.phi_pivot.value:g}"
            )
        else:
            to_pivot = replace(to_end, time=start.efolds_after_start or 0.0)
            wanted = f"efolds_after_start = {start.efolds_after_start:g}"
        path = ending.continued(path, to_pivot, to_end)
        pivot = ending.pivot_at_stop(path, to_pivot, wanted)
        if any(time < pivot for time in path.passes(to_end)):
            raise ModelError("The fields reach phi_end before the pivot. Move one of the two.")

    log_hubble = np.interp(pivot, path.times.ravel(), np.log(path.expansion.energy.ravel() / 3) / 2)
    last_crossing = pivot + log_hubble + max(0.0, math.log(k_max / start.k_pivot))
    far = replace(to_end, horizon=last_crossing + ending.LOOK_AHEAD + ending.LOOK_OUT)
    readout = None if start.readout_efolds is None else pivot + start.readout_efolds
    if path.is_open(to_end) and (readout is None or path.edges[-1] < readout):
        path = ending.continued(
            path, far if readout is None else replace(to_end, time=readout), to_end
        )

    furthest, beyond = path, "; nothing later is assumed to change zeta"
    if readout is not None:
        beyond = ""
        if path.is_open(to_end):
            furthest = ending.continued(path, far, to_end, rough=True)
    end = ending.end_of(furthest, to_end)
    milestones = ending.milestones_of(furthest, end, pivot, beyond)
    last = min(path.edges[-1], math.inf if end is None else end)
    if readout is not None and readout > last + _SLACK:
        raise ModelError(
            f"readout_efolds = {start.readout_efolds:g} is never reached: {milestones.ending}. "
            "Read zeta earlier, or change the model."
        )
    if readout is None and path.outcome == Outcome.BAD_METRIC:
        raise ModelError(
            f"Inflation cannot be followed to its end: {path.ending()}. Check the metric, use "
            "coordinates that are regular along the path, or give an earlier readout_efolds."
        )
    return History(path.until(last if readout is None else min(last, readout)), pivot, milestones)
