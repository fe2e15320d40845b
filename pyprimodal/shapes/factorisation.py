"""From a shape to a few products: the range, the number of terms, the error and the warnings."""

import math

from ..errors import InputError, finite_number, warn_caller, whole_number
from .products import Products, fits_by_rank
from .quadrature import SEEN_RANGE, ShapeFunction, sky_triangles

DEFAULT_TOL = 0.01
USEFUL_ERROR = 0.045  # a correlation of 0.999
_USUAL_RANK, _MOST_RANK = 5, 12
_BEST_SEEN = 1e-4, 0.3  # in 1/Mpc: a range must reach into this
_FITTED = 1000  # triangles, and as many again for each five terms: ten or more for each parameter
_CHECKED = 8000  # other triangles, which measure the error to a few percent of itself


def checked_error(tol: object) -> float:
    """The relative error that a user asks of a fit."""
    error = finite_number("tol", tol)
    if not 0 < error < 1:
        raise InputError(f"tol = {error:g} is a relative error, and must lie between 0 and 1.")
    return error


def checked_goal(rank: object, tol: object) -> tuple[int | None, float]:
    """The number of terms and the error that a user asks for."""
    return None if rank is None else whole_number("rank", rank, 1, _MOST_RANK), checked_error(tol)


def fitted_range(k_min: float, k_max: float) -> tuple[float, float]:
    """The part of a range that the CMB could see."""
    if k_max <= _BEST_SEEN[0] or k_min >= _BEST_SEEN[1]:
        raise InputError(
            f"The terms are fitted for the CMB, which sees next to nothing of k from {k_min:g} to "
            f"{k_max:g}. It needs about 1e-4 to 0.2, in 1/Mpc."
        )
    return max(k_min, SEEN_RANGE[0]), min(k_max, SEEN_RANGE[1])


def fitted(
    function: ShapeFunction, k_min: float, k_max: float, rank: int | None, tol: float
) -> tuple[Products, float]:
    """The sum of `rank` terms, or else the shortest that meets `tol`, and its relative misfit."""
    most = rank or _USUAL_RANK
    count = _FITTED * (1 + math.ceil(most / _USUAL_RANK))
    used = sky_triangles(k_min, k_max, count)
    unused = sky_triangles(k_min, k_max, _CHECKED, skip=count)
    exact = function(*unused.sides)
    for products in fits_by_rank(used, function(*used.sides), k_min, k_max):
        misfit = unused.rms(products.shape(*unused.sides) - exact) / (unused.rms(exact) or 1.0)
        if products.rank == most or (rank is None and misfit <= tol):
            break
    if misfit > tol:
        advice = f"Try a larger rank, of up to {_MOST_RANK}, or allow a larger tol."
        if misfit > USEFUL_ERROR and most >= _USUAL_RANK:
            advice = (
                "A few smooth products cannot hold a step or a resonance, so an estimator would "
                "constrain only the part that they do hold. Use expand(tol=1e-3) for such a shape."
            )
        warn_caller(
            f"A sum of rank {most} misses the shape by {misfit:.2g}, above tol = {tol:g}. {advice}"
        )
    return products, misfit
