"""Notices when a model's formulas lose too many digits in double precision.

Terms that cancel, as on the plateau of a quotient or at an inflection point, leave noise in the
force. The error control would take that noise for features of the model.
"""

import numpy as np

from ...support.wavenumbers import Array
from .models import Flow, Model, flow_of

# Of the force. The stepper starts to shorten its panels at about ten times this.
_MOST_NOISE = 3e-11
_POINTS_CHECKED = 6  # noise shortens the panels, so evenly chosen panels find it


class RoundingShows(Exception):
    """The model must be solved again in quadruple precision. Users never see this."""


def can_extend(model: Model) -> bool:
    """Whether more precision is to be had. A table has only the digits that it holds."""
    return not (model.flow.extended or model.flow.has_table)


def extended(model: Model, origin: float) -> Model:
    """The model in quadruple precision, with the field counted from `origin` to keep its digits."""
    switches = model.switches and model.switches.extended_about(origin)
    return Model(model.flow.extended_about(origin), model.state.extended_about(origin), switches)


def require_precision(model: Model, field: Array, speed: Array) -> None:
    """Raise `RoundingShows` if the acceleration is noisy along a stretch of path."""
    if not can_extend(model):
        return
    chosen = [*range(0, len(field), 1 + len(field) // _POINTS_CHECKED), np.abs(speed).argmin()]
    field, speed = field.take(chosen), speed.take(chosen)
    flow = flow_of(model, field, speed)
    # The next number after phi shows what the rounding of phi itself does.
    exact = Flow(*model.exact_flow(np.nextafter(field, np.inf), speed)).speed_slope
    # A fast feature has short panels anyway, in which noise has less time to act.
    allowed = _MOST_NOISE * (3 * np.abs(speed) + np.abs(exact)) * np.maximum(1, flow.feature_rate)
    if (np.abs(flow.speed_slope - exact) > allowed).any():
        raise RoundingShows
