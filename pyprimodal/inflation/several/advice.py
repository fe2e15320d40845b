"""Suggests an earlier start for several fields, by following slow roll backwards."""

import math

import numpy as np

from ...errors import ModelError
from ...support.wavenumbers import Array
from .geometry import Geometry
from .model import FieldsModel
from .trajectory import checked_metric

# Slow roll gives only a rough count of e-folds, and a finer plan needs more of them.
_SPARE_SHARE, _SPARE_EFOLDS = 0.2, 3.0
_STEP, _MOST_STEPS = 0.5, 200  # in e-folds, and their number
_HEAVY = 1.0  # m^2 / H^2, above which an offset would grow wildly on the way back


def earlier_advice(model: FieldsModel, phi_start: tuple[float, ...], missing: float) -> str:
    """Sentences that say how to gain some e-folds at the start."""
    efolds = missing * (1 + _SPARE_SHARE) + _SPARE_EFOLDS
    steps = min(math.ceil(efolds / _STEP), _MOST_STEPS)
    phi = np.array(phi_start)
    try:
        with np.errstate(all="raise", under="ignore"):
            for _ in range(steps):
                phi = phi + efolds / steps * _uphill(model, phi)
    except (FloatingPointError, ModelError, np.linalg.LinAlgError):
        phi = np.array(phi_start)
    if not np.isfinite(phi).all() or np.array_equal(phi, phi_start):
        return "Move phi_start further uphill, or put the pivot later."
    listed = ", ".join(map(_short_form, phi, phi_start))
    return f"Move phi_start further uphill: try phi_start = [{listed}]."


def _uphill(model: FieldsModel, phi: Array) -> Array:
    """Minus dphi/dN in slow roll, along the light directions, or else the lightest."""
    frame = np.linalg.inv(np.linalg.cholesky(checked_metric(model, phi[None])[0]))
    at_rest = model.state_from(phi, 0 * phi, frame)
    geometry = Geometry(model, at_rest[None])
    masses, axes = np.linalg.eigh(geometry.hessian[0])
    light = axes[:, masses <= max(_HEAVY, masses[0])]
    v = light @ (geometry.force[0] @ light) / 3
    return v @ frame / max(1.0, math.sqrt(v @ v / 2))  # while it inflates, epsilon is below 1


def _short_form(new: float, old: float) -> str:
    """A field's value, with the digits that show its move to about 1%."""
    if abs(new - old) <= 1e-12 * abs(old):
        return f"{old:.12g}"
    return f"{new:.{3 + math.floor(math.log10(max(1.0, abs(new / (new - old)))))}g}"
