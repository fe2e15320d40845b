"""Tells the end of inflation from a pause in it."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..errors import LateStartError, ModelError, TrappedError
from .background import Milestones
from .trajectory import MAX_PANELS, Outcome, Stops, Trajectory, rises

Path = TypeVar("Path", bound=Trajectory[Any])

# Inflation has resumed after epsilon reached 1 if ln(a H) passes its peak by this much. Less can
# come from the field's first swings about its minimum.
_RESUMED = 1.0
# It has ended if ln(a H) falls this far, as when the field runs away with no minimum to swing in.
GIVEN_UP = 25.0
_MOST_ROUGH_PANELS = 1024  # in a look ahead, so that it costs a few milliseconds at most
# The background is kept for this growth of ln(a H / c_s) after k_max has crossed. By then the zeta
# of one field moves by exp(-44) of itself in an e-fold, far below what any tolerance can see.
LOOK_AHEAD = 22.0
# Inflation that does not end is followed this much further. To wake a mode after that, epsilon
# would have to fall so far that P exceeded 1, even at the lowest scales of inflation.
LOOK_OUT = 100.0
# Advice on a start adds this share to the missing e-folds, as it counts them only by slow roll.
SPARE_SHARE = 0.2


def stop_at(value: float | None, now: float, which: int = 0) -> Stops:
    """Stops when one of the fields, which is at `now`, reaches a value."""
    return Stops() if value is None else Stops(value, math.copysign(1.0, value - now), which)


def continued(path: Path, stops: Stops, to_end: Stops, *, rough: bool = False) -> Path:
    """The path, carried on through any pauses until it passes a stop or inflation ends."""
    most = _MOST_ROUGH_PANELS if rough else MAX_PANELS
    path = path.joined(path.onwards(stops, rough=rough, most_panels=most))
    while path.outcome == Outcome.INFLATION_ENDED:
        peak, verdict, ahead = look_ahead(path, to_end)
        if ahead.outcome == Outcome.STILL_GOING and not rough and path.has_one_field:
            # One field that has not yet turned is far from done. Several may just be swinging.
            ahead = path.onwards(verdict)
        if ahead.outcome != Outcome.REACHED_HORIZON:
            break
        # Epsilon may cross 1 many times in one pause.
        past_pause = replace(
            stops, horizon=min(stops.horizon, peak + _RESUMED / 2), at_epsilon_one=False
        )
        path = path.joined(path.onwards(past_pause, rough=rough, most_panels=most))
        if path.outcome == Outcome.REACHED_HORIZON:
            path = path.joined(path.onwards(stops, rough=rough, most_panels=most))
    return path


def look_ahead(path: Path, to_end: Stops) -> tuple[float, Stops, Path]:
    """The peak of ln(a H), the stops that tell a pause from the end, and a rough path to them."""
    peak = float((path.times[-1] + np.log(path.energy[-1] / 3) / 2).max())
    verdict = replace(
        to_end, horizon=peak + _RESUMED, least_horizon=peak - GIVEN_UP, at_epsilon_one=False
    )
    return peak, verdict, path.onwards(verdict, rough=True, most_panels=_MOST_ROUGH_PANELS)


def end_of(path: Trajectory[Any], to_end: Stops) -> float | None:
    """When inflation ends: at phi_end, or with the last rise of epsilon to 1, if that is sooner."""
    if path.outcome not in (Outcome.INFLATION_ENDED, Outcome.REACHED_FIELD):
        return None
    ends = path.passes(to_end)[:1]
    if path.outcome == Outcome.INFLATION_ENDED:
        ends += [t for t in rises(path.edges, path.epsilon, 1.0) if t >= path.edges[-2]][:1]
    return min(ends)


def milestones_of(
    path: Trajectory[Any], end: float | None, pivot: float, beyond: str
) -> Milestones:
    """What a user is told. `beyond` is added where no end was found."""
    pauses = tuple((begins - pivot, ends - pivot) for begins, ends in _pauses(path, end))
    if end is None:
        efolds = f"{path.edges[-1] - pivot:.1f} e-folds after the pivot"
        return Milestones(None, pauses, f"{path.ending()}, {efolds}{beyond}")
    efolds = f"{end - pivot:.2f} e-folds after the pivot"
    return Milestones(end - pivot, pauses, f"{path.ending(end)}, {efolds}")


def _pauses(path: Trajectory[Any], end: float | None) -> list[tuple[float, float]]:
    """The spans with epsilon above 1, between the beginning of inflation and its end."""
    epsilon = path.epsilon
    if epsilon[:-1].max(initial=0.0) < 1:
        return []
    starts = rises(path.edges, epsilon, 1.0)
    stops = [t for t in rises(path.edges, -epsilon, -1.0) if starts and t > starts[0]]
    return [span for span in zip(starts, stops, strict=False) if end is None or span[1] < end]


def pivot_at_stop(path: Trajectory[Any], to_pivot: Stops, wanted: str) -> float:
    """When the path reaches the pivot's field value or time. `wanted` is that setting, as typed."""
    passed = [to_pivot.time] if to_pivot.time != Stops.time else path.passes(to_pivot)
    if passed and passed[0] <= path.edges[-1]:
        return passed[0]
    raise _cut_short(
        path,
        f"The field never reaches {wanted}: {path.ending()}, {path.edges[-1]:.3g} e-folds after "
        "the start. Change the model, phi_start or the pivot.",
    )


def required_end(path: Trajectory[Any], to_end: Stops) -> float:
    """The end of inflation, for a pivot that is counted back from it."""
    end = end_of(path, to_end)
    if end is not None:
        return end
    mend = "Give phi_end, or place the pivot by phi_pivot or efolds_after_start"
    if math.isfinite(to_end.field):
        mend = "The field never reaches phi_end: change that"
    raise _cut_short(
        path,
        f"efolds_before_end needs inflation to end, but {path.ending()}, {path.edges[-1]:.3g} "
        f"e-folds after the start. {mend}, or start nearer the end.",
    )


def _cut_short(path: Trajectory[Any], message: str) -> ModelError:
    """The error for a path that ends too soon. A search for a start must know of a trap."""
    if path.outcome not in (Outcome.FIELD_TRAPPED, Outcome.FIELD_STALLED):
        return ModelError(message)
    error = TrappedError(message)
    error.place = path.place(path.last)
    return error


def too_short(end: float, efolds_before_end: float, advice: str) -> LateStartError:
    """The error for inflation that is over before the pivot could be."""
    return LateStartError(
        f"The pivot is never reached: inflation lasts only {end:.1f} e-folds from phi_start, and "
        f"efolds_before_end is {efolds_before_end:g}. {advice}"
    )
