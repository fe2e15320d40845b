"""Suggests settings that mend a scenario of several fields, in the form that they are typed."""

import math

import numpy as np

from ...errors import ModelError
from ...support.wavenumbers import Array
from .geometry import Geometry
from .model import FieldsModel
from .start import FieldsStart
from .trajectory import checked_metric

# Slow roll gives only a rough count of e-folds, and a finer plan needs more of them.
_SPARE_SHARE, _SPARE_EFOLDS = 0.2, 3.0
_STEP, _MOST_STEPS = 0.5, 200  # in e-folds, and their number
_HEAVY = 1.0  # m^2 / H^2, above which an offset would grow wildly on the way back


def earlier_advice(model: FieldsModel, start: FieldsStart, missing: float) -> str:
    """Sentences that say how to gain some e-folds before the pivot."""
    efolds, phi_start = missing * (1 + _SPARE_SHARE) + _SPARE_EFOLDS, np.array(start.phi_start)
    if start.efolds_after_start is not None:
        return (
            "The pivot is counted from the start, so put it later: try efolds_after_start = "
            f"{math.ceil(start.efolds_after_start + efolds)}."
        )
    steps = min(math.ceil(efolds / _STEP), _MOST_STEPS)
    try:
        with np.errstate(all="raise", under="ignore"):
            here = at_rest(model, phi_start)
            for _ in range(steps):
                here = at_rest(model, here.states[0], efolds / steps * _uphill(here))
            phi = here.phi[0]
    except (FloatingPointError, ModelError, np.linalg.LinAlgError):
        phi = phi_start
    if not np.isfinite(phi).all() or np.array_equal(phi, phi_start):
        return "Move phi_start further uphill, or put the pivot later."
    return f"Move phi_start further uphill: try {start_at(phi, phi_start)}."


def start_at(phi: Array, old: Array) -> str:
    """The setting that moves the start."""
    return f"phi_start = [{', '.join(map(_short_form, phi, old))}]"


def end_at(model: FieldsModel, state: Array) -> str:
    """The setting that ends inflation at a state, or a moment before, by its fastest field."""
    dphi = Geometry(model, state[None]).dphi[0]
    which = np.argmax(dphi**2 * np.diag(checked_metric(model, state[None])[0]))
    value = _short_form(state[which] - dphi[which] / 100, state[which] - dphi[which] / 10)
    return f"phi_end = {{ {model.names[which]} = {value} }}"


def at_rest(model: FieldsModel, state: Array, move: Array | float = 0.0) -> Geometry:
    """The geometry for fields that stand still where a state has them, or after a short move."""
    n = len(model.names)
    phi = state[:n] + move
    still = model.state_from(phi, 0 * phi, np.eye(n), near=state if len(state) > n else None)
    if model.curved:
        lower = np.linalg.cholesky(checked_metric(model, still[None])[0])
        still[2 * n : 2 * n + n**2] = np.linalg.inv(lower).ravel()
    return Geometry(model, still[None])


def _uphill(geometry: Geometry) -> Array:
    """Minus dphi/dN in slow roll, along the light directions, or else the lightest."""
    masses, axes = np.linalg.eigh(geometry.hessian[0])
    light = axes[:, masses <= max(_HEAVY, masses[0])]
    v = light @ (geometry.force[0] @ light) / 3
    # While it inflates, epsilon is below 1.
    return geometry.in_coordinates(v[None])[0] / max(1.0, math.sqrt(v @ v / 2))


def _short_form(new: float, old: float) -> str:
    """A field's value, with the digits that show its move to about 1%."""
    if abs(new - old) <= 1e-12 * abs(old):
        return f"{old:.12g}"
    return f"{new:.{3 + math.floor(math.log10(max(1.0, abs(new / (new - old)))))}g}"
