"""Shapes that users give as functions of three sides."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError, warn_caller
from ..support.wavenumbers import WIDEST_SCENARIO, Array, checked_range
from .basis import MAX_SIZE, Basis, Function, chosen_size
from .expansion import (
    AnyShape,
    Expansion,
    Factorisation,
    Shape,
    expanded,
    left_of,
    public_shape,
    table_of,
)
from .factorisation import DEFAULT_TOL, checked_error, checked_goal, fitted, fitted_range
from .knots import fits_to_tolerance
from .measures import shared_range
from .nodes import Nodes
from .products import ProductsRecord
from .quadrature import Tetrapyd, difference
from .sampling import ShapeFunction, is_symmetric, sample
from .tables import NodalShape, shape_from_values
from .vmatrix import symmetrised

_NODE_COUNTS = (48, 72, 108, 162, 243)  # each step costs over three times all before it
_STRETCH = 7.0  # puts the nodes between even in ln k and even in k, to suit either oscillation
_ROUNDING = 1e-12  # the relative size of a last Chebyshev term that more nodes would not lower
_UNRESOLVED = 1e-7  # the relative size of a last Chebyshev term that earns a warning
_TABLE_SHARE = 1e-4  # of tol, as the table's terms are relative to its largest value on the cube
_LINE_POINTS = 2000  # on the line that looks between the nodes: eight for each at the most nodes
_CHECK_ORDER = 24  # of the rule that measures the error, which needs only a digit or two


def expand(
    function: ShapeFunction | AnyShape,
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
    chosen_size(basis or "P01ns", size, augment)  # before the function is tabulated
    if not isinstance(function, Shape):
        function = interpolate(function, k_min, k_max, tol)
    k_range = (basis.k_min, basis.k_max) if isinstance(basis, Basis) else (k_min, k_max)
    return expanded(function, k_range, basis, size, ns, fit, augment, tol)


def basis_for_shapes(
    shapes: Iterable[ShapeFunction | AnyShape], tol: float, k_range: tuple[float, float] | None
) -> Basis:
    """What `Basis.for_shapes` does."""
    given = list(shapes) if isinstance(shapes, Iterable) else [shapes]
    if not given or not all(isinstance(each, Shape) or callable(each) for each in given):
        raise InputError("for_shapes needs a list of results, expansions or shape functions.")
    tol, k_range = checked_error(tol), shared_range(tuple(given), k_range)
    sources = [s if isinstance(s, Shape) else interpolate(s, *k_range, tol) for s in given]
    tables, lineages = zip(
        *(table_of(each, k_range, MAX_SIZE, tol) for each in sources), strict=True
    )
    if not (inherited := max(each.error(k_range) for each in lineages)) < tol:
        warn_caller(
            f"One of the shapes has an error of {inherited:.1e} itself, so no basis can meet "
            f"tol = {tol:g}. Compute it with a smaller tol."
        )
    tols = [left_of(tol, each, k_range) for each in lineages]
    return fits_to_tolerance(tables, k_range, tols)[0].shape.basis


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
    return Factorisation(ProductsRecord(products, misfit, 1.0, {}))


def interpolate(
    function: ShapeFunction, k_min: float, k_max: float, tol: float | None = None
) -> AnyShape:
    """A function on the cube, with enough nodes to reach rounding, or else well below `tol`."""
    enough = max(_ROUNDING, 0.0 if tol is None else _TABLE_SHARE * checked_error(tol))
    symmetric = is_symmetric(function, k_min, k_max)
    if not symmetric:
        warn_caller(
            "The function is not symmetric in k1, k2 and k3. Its mean over their orders is used."
        )
    mean = partial(sample if symmetric else _mean_over_orders, function)
    nodes = Nodes(k_min, k_max, 0, stretch=_STRETCH)
    for count in _NODE_COUNTS:
        nodes = replace(nodes, count=count)
        values = np.array([sample(function, k, nodes.k[:, None], nodes.k) for k in nodes.k])
        shape = shape_from_values(nodes, values if symmetric else symmetrised(values).copy())
        tail = shape.terms_up_to(count - 1).max()
        scale = np.abs(shape.tensor).max()
        if tail <= enough * scale:
            # The series cannot show a feature that lies wholly between its nodes.
            if (miss := _miss_between_nodes(mean, shape)) <= max(enough, _UNRESOLVED) * scale:
                return public_shape(shape, float(tail / (scale or 1.0)))
            tail, scale = miss, max(scale, miss)
    rule = Tetrapyd(k_min, k_max, order=_CHECK_ORDER)
    exact = rule(mean)
    error = difference(rule(shape.shape), exact) if exact.any() else 0.0
    if tail > max(enough, _UNRESOLVED) * scale:
        warn_caller(
            f"The function is resolved to only {tail / scale:.0e} by {count} nodes a side. It "
            "must be smooth on the whole cube of k, unphysical triangles included."
        )
    return public_shape(shape, error)


def _mean_over_orders(function: ShapeFunction, *sides: Array) -> Array:
    return np.mean([sample(function, *order) for order in itertools.permutations(sides)], axis=0)


def _miss_between_nodes(function: ShapeFunction, shape: NodalShape) -> float:
    """The largest error along a line of triangles, in the unit of the table's own values."""
    longest = np.array(shape.k_max)
    sides = replace(shape.nodes, count=_LINE_POINTS).k, longest, longest
    return float(np.abs((shape.shape(*sides) - function(*sides)) / shape.factor(*sides)).max())
