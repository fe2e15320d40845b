"""S at chosen triangles, with no interpolation."""

from ..errors import SizeError
from ..support.wavenumbers import Array
from .dynamics import Dynamics
from .integrator import WindowIntegrator, start_time
from .on_demand import OnDemand
from .plan import Plan
from .survey import Bounds, survey_features

_LEAST_WIDTH = 1.01  # of a range, so that a single k has one to survey


def integrator_for(dynamics: Dynamics, k: Array, tol: float) -> WindowIntegrator:
    """One that is sure to meet a tolerance for these wavenumbers."""
    k_min, k_max = float(k.min()) / _LEAST_WIDTH, float(k.max())
    return WindowIntegrator(dynamics, k_min, k_max, _safe_plan(dynamics, k_min, k_max, tol))


def require_early_start(dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> None:
    """Raise what a bispectrum on this range would, if the background starts too late for it."""
    start_time(dynamics, k_min, _safe_plan(dynamics, k_min, k_max, tol).switch.edges[-1])


def _safe_plan(dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> Plan:
    try:
        return survey_features(dynamics, k_min, k_max, tol).plan.check()
    except SizeError:
        return Bounds(dynamics, k_min, k_max, tol).plan(k_min, k_max).check()


def triangle_shapes(dynamics: Dynamics, sides: Array, tol: float) -> Array:
    """S for rows of three sides, with a warning for any that miss `tol`."""
    return OnDemand(dynamics, float(sides.min()) / _LEAST_WIDTH, float(sides.max()), tol).shape(
        *sides.T
    )
