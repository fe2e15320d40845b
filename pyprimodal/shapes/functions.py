"""The expansions, bases and factorisations that users ask for by a function of three sides."""

from collections.abc import Iterable, Sequence
from functools import partial

from ..errors import InputError, warn_caller
from ..support.wavenumbers import WIDEST_SCENARIO, checked_range
from .basis import MAX_SIZE, Basis, Function
from .factorisation import DEFAULT_TOL, checked_error, checked_goal, fitted, fitted_range
from .knots import fits_to_tolerance
from .measures import shared_range
from .misfit import FNL_UNKNOWN, ErrorBudget
from .quadrature import ShapeFunction
from .sampling import is_symmetric, sample
from .shape import (
    Expansion,
    Factorisation,
    Shape,
    as_shape,
    expanded,
    left_of,
    table_of,
)


def expand(
    function: ShapeFunction | Shape,
    k_min: float,
    k_max: float,
    basis: str | Basis | None = None,
    size: int | None = None,
    ns: float | None = None,
    fit: str = "cube",
    *,
    augment: Sequence[Function] = (),
    tol: float | None = None,
) -> Expansion:
    """Decompose any shape function in a separable basis.

    Parameters
    ----------
    function : callable
        A vectorised, symmetric ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. It must be smooth on the
        whole cube, unphysical triangles included.
    k_min, k_max : float
        The range.
    basis, size, fit, augment, tol
        As for `Result.expand`.
    ns : float, optional
        The spectral index for P1ns and P01ns. The default is 1, for which the two augmenting
        functions of P01ns are ``ln k`` and ``1/k``.

    Returns
    -------
    Expansion
    """
    k_min, k_max = checked_range(k_min, k_max)
    if ns is None and not isinstance(basis, Basis):
        ns = 1.0
    source = as_shape(function, (k_min, k_max), tol)
    k_range = (basis.k_min, basis.k_max) if isinstance(basis, Basis) else (k_min, k_max)
    return expanded(source, k_range, basis, size, ns, fit, augment, tol)


def basis_for_shapes(
    shapes: Iterable[ShapeFunction | Shape], tol: float, k_range: tuple[float, float] | None
) -> Basis:
    """What `Basis.for_shapes` does."""
    given = list(shapes) if isinstance(shapes, Iterable) else [shapes]
    if not given or not all(isinstance(each, Shape) or callable(each) for each in given):
        raise InputError("for_shapes needs a list of results, expansions or shape functions.")
    tol, k_range = checked_error(tol), shared_range(given, k_range)
    sources = [as_shape(each, k_range, tol) for each in given]
    tables, budgets = zip(
        *(table_of(each, k_range, MAX_SIZE, tol) for each in sources), strict=True
    )
    if not (inherited := max(each.error(k_range) for each in budgets)) < tol:
        warn_caller(
            f"One of the shapes has an error of {inherited:.1e} itself, so no basis can meet "
            f"tol = {tol:g}. Compute it with a smaller tol."
        )
    tols = [left_of(tol, each, k_range) for each in budgets]
    return fits_to_tolerance(tables, k_range, tols)[0].basis


def factorise(
    function: ShapeFunction,
    k_min: float,
    k_max: float,
    rank: int | None = None,
    tol: float = DEFAULT_TOL,
) -> Factorisation:
    """Fit a short sum of products to any shape function, such as a template.

    Parameters
    ----------
    function : callable
        A vectorised, symmetric ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. It is called only at
        sides that close a triangle.
    k_min, k_max : float
        The range, in 1/Mpc. The part from 1e-6 to 1 is used.
    rank, tol
        As for `Result.factorise`.

    Returns
    -------
    Factorisation
    """
    if not callable(function):
        raise InputError(
            f"factorise needs a function of three sides, not a {type(function).__name__}. "
            "A result or an expansion has a factorise method of its own."
        )
    rank, tol = checked_goal(rank, tol)
    k_min, k_max = fitted_range(*checked_range(k_min, k_max, WIDEST_SCENARIO))
    if not is_symmetric(function, k_min, k_max):
        raise InputError("The function must be symmetric in k1, k2 and k3, as a bispectrum is.")
    products, misfit = fitted(partial(sample, function), k_min, k_max, rank, tol)
    return Factorisation(products, ErrorBudget(misfit, (FNL_UNKNOWN,)), misfit, default_ns=1.0)
