"""S at chosen triangles, with no interpolation."""

from dataclasses import replace

import numpy as np

from ..support.wavenumbers import Array
from .dynamics import Dynamics
from .estimate import Estimate
from .integrator import WindowIntegrator, start_time
from .survey import survey_features

_TRIANGLES_A_BATCH = 8  # the kernel integrates every triple of a batch's sides
_LEAST_WIDTH = 1.01  # of a range, so that a single k has one to survey
_MOST_TIGHTENINGS = 3  # rounding takes over after these


def integrator_for(dynamics: Dynamics, k: Array, tol: float) -> WindowIntegrator:
    """One that is sure to meet a tolerance for these wavenumbers."""
    k_min, k_max = float(k.min()) / _LEAST_WIDTH, float(k.max())
    plan = survey_features(dynamics, k_min, k_max, tol).plan.check()
    return WindowIntegrator(dynamics, k_min, k_max, plan)


def require_early_start(dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> None:
    """Raise what a bispectrum on this range would, if the background starts too late for it."""
    plan = survey_features(dynamics, k_min, k_max, tol).plan.check()
    start_time(dynamics, k_min, plan.switch.edges[-1])


def shapes_by_plan(integrator: WindowIntegrator, sides: Array) -> Array:
    """S for rows of three sides."""
    found = []
    for start in range(0, len(sides), _TRIANGLES_A_BATCH):
        k, places = np.unique(sides[start : start + _TRIANGLES_A_BATCH], return_inverse=True)
        found.append(integrator.shape(k)[tuple(places.reshape(-1, 3).T)])
    return np.concatenate(found)


def triangle_shapes(dynamics: Dynamics, sides: Array, tol: float) -> Estimate:
    """S for rows of three sides. Its error is the change from the last tightening of the plan."""
    k_min, k_max = float(sides.min()) / _LEAST_WIDTH, float(sides.max())
    plan = survey_features(dynamics, k_min, k_max, tol).plan
    values = shapes_by_plan(WindowIntegrator(dynamics, k_min, k_max, plan), sides)
    for _ in range(_MOST_TIGHTENINGS):
        plan = replace(plan.stricter(), spare=plan.spare / 3)
        before, values = (
            values,
            shapes_by_plan(WindowIntegrator(dynamics, k_min, k_max, plan), sides),
        )
        scale = np.maximum(np.abs(values), np.median(np.abs(values)))
        error = float(np.max(np.abs(values - before) / scale))
        if error <= tol:
            break
    return Estimate(values, error, "Ever stricter runs still differ by that much.")
