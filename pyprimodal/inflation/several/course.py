"""Follows several fields from their start, through the pivot, to the readout or the end."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import ModelError
from ...inin.accuracy import ErrorBound
from .. import ending
from ..background import ASSUMED_BEYOND, Milestones
from ..trajectory import Outcome, Stops
from .model import FieldsModel
from .stability import later_stage, ridge_doubts
from .start import FieldsStart, FieldValue, earlier_advice
from .trajectory import FieldsPath

_USUAL_LEAD = 12.0  # e-folds before the pivot, which the CMB's range of k needs
_LONG_PAUSE = 0.01  # of the energy; a pause that leaves more is followed swing by swing
_SLACK = 1e-9  # e-folds, so that the readout may be put at the very end of inflation
_ON_THE_ATTRACTOR = "on the attractor, as far as there is one, as dphi_start was not given"


@dataclass(frozen=True, eq=False)
class Course:
    """What inflation does. Times are e-folds from the start."""

    path: FieldsPath  # it stops at a readout that was asked for, or else where inflation does
    pivot: float
    milestones: Milestones


def follow_inflation(
    model: FieldsModel, start: FieldsStart, k_max: float, *, removes_from: float = 0.0
) -> Course:
    """Integrate precisely for as long as zeta may change before it is read."""
    first = start.first_state(model)

    def stop_at(place: FieldValue | None) -> Stops:
        return ending.stop_at(place.value, first[place.which], place.which) if place else Stops()

    path, to_end = FieldsPath.at_start(model, first), stop_at(start.phi_end)
    path = replace(path, removes_from=removes_from)
    if start.dphi_start is None and path.is_steep():
        rolling = replace(path, last=start.first_state(model, in_a_valley=True))
        path = rolling.on_the_floor() or path
    if start.efolds_before_end is not None:
        path = ending.continued(path, to_end, to_end)
        if ending.end_of(path, to_end) is None:  # a ridge may be why
            _doubts(path, start, 0.0, 0.0, to_end)
        duration = ending.required_end(path, to_end)
        pivot = duration - start.efolds_before_end
        if pivot <= 0:
            _doubts(path.until(duration), start, 0.0, 0.0, to_end)
            advice = earlier_advice(model, start, _USUAL_LEAD - pivot)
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
        if path.edges[-1] < to_pivot.time and not path.passes(to_pivot):
            _pause_doubts(path, start, 0.0, to_end)  # the pivot may lie beyond a pause
        pivot = ending.pivot_at_stop(path, to_pivot, wanted)
        if any(time < pivot for time in path.passes(to_end)):
            raise ModelError("The fields reach phi_end before the pivot. Move one of the two.")

    log_hubble = np.interp(pivot, path.times.ravel(), np.log(path.energy.ravel() / 3) / 2)
    span = max(0.0, math.log(k_max / start.k_pivot))
    last_crossing = pivot + log_hubble + span
    far = replace(to_end, horizon=last_crossing + ending.LOOK_AHEAD + ending.LOOK_OUT)
    readout = None if start.readout_efolds is None else pivot + start.readout_efolds
    if path.is_open(to_end) and (readout is None or path.edges[-1] < readout):
        path = ending.continued(
            path, far if readout is None else replace(to_end, time=readout), to_end
        )

    furthest, beyond = path, ASSUMED_BEYOND
    if readout is not None:
        beyond = ""
        if path.is_open(to_end):
            furthest = ending.continued(path, far, to_end, rough=True)
    end = ending.end_of(furthest, to_end)
    milestones = ending.milestones_of(furthest, end, pivot, beyond)
    last = min(path.edges[-1], math.inf if end is None else end)
    if readout is not None and readout > last + _SLACK:
        _pause_doubts(path, start, pivot, to_end)
        raise ModelError(
            f"readout_efolds = {start.readout_efolds:g} is never reached: {milestones.ending}. "
            "Read zeta earlier, or change the model."
        )
    if readout is None and path.outcome == Outcome.BAD_METRIC:
        raise ModelError(
            f"Inflation cannot be followed to its end: {path.ending()}. Check the metric, use "
            "coordinates that are regular along the path, or give an earlier readout_efolds."
        )
    kept = path.until(last if readout is None else min(last, readout))
    # What follows the readout matters only if the pivot is counted back from the end.
    judged = kept if start.efolds_before_end is None or readout is None else path.until(last)
    doubts = _doubts(judged, start, pivot, span, to_end)
    note = _ON_THE_ATTRACTOR if start.dphi_start is None else ""
    return Course(kept, pivot, replace(milestones, start_note=note, doubts=doubts))


def _doubts(
    path: FieldsPath, start: FieldsStart, pivot: float, span: float, to_end: Stops
) -> tuple[ErrorBound, ...]:
    """What a path leaves out, for modes that cross until `span` e-folds after the pivot."""
    if path.has_one_field or not len(path.states):
        return ()
    doubts = ridge_doubts(path, pivot - _USUAL_LEAD, pivot + span)
    if start.efolds_before_end is not None or start.readout_efolds is None:
        doubts += _pause_doubts(path, start, pivot, to_end)
    return tuple(doubts)


def _pause_doubts(
    path: FieldsPath, start: FieldsStart, pivot: float, to_end: Stops
) -> list[ErrorBound]:
    """Refuse an end that is only a long pause, and doubt one that a short stage follows."""
    has_ended = path.outcome == Outcome.INFLATION_ENDED and not path.passes(to_end)
    stage = later_stage(path, to_end) if has_ended and not path.has_one_field else None
    if stage is None:
        return []
    # The fields' speed may carry them past that stage, which the true path shows.
    ahead = ending.look_ahead(path, to_end)[2]
    confirmed = later_stage(path.joined(ahead), to_end)
    stage = confirmed or stage
    share = stage.energy / path.energy[-1, -1]
    if not confirmed and share > _LONG_PAUSE:
        return []
    pause, end = -math.log(share) / 3, path.edges[-1]  # as swinging fields dilute like matter
    length = f"about {stage.efolds:.0f}" if math.isfinite(stage.efolds) else "very many"
    later = pivot or min(_USUAL_LEAD, end / 2)
    settings = f"readout_efolds = {math.floor(end - later - 0.01)}"
    if start.efolds_before_end is not None or not pivot:
        settings += f", and efolds_after_start = {later:.4g} alone for the pivot"
    text = (
        f"Inflation only pauses at {path.place(path.last)}, {end:.1f} e-folds after the start. A "
        f"light field keeps {share:.1e} of the energy, and after a pause of about {pause:.0f} "
        f"e-folds it drives {length} more, from {stage.place}. That stage changes zeta and moves "
        "the end, but is not followed. Bring the fields' masses closer, or read zeta before the "
        f"pause: try {settings}."
    )
    if confirmed and stage.efolds > 1 + pause / 2:  # a H passes its peak again
        raise ModelError(text)
    return [ErrorBound(math.inf, text)]
