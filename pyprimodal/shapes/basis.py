"""The bases of functions of one k: local splines, and the orthonormal ones of the paper.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, checked_index, one_of, whole_number
from ..support.archive import Contents, shaped
from ..support.cache import cached
from ..support.piecewise import Piecewise, panel_rule
from ..support.wavenumbers import END_ROUNDING, Array, checked_range, within_range
from .families import FAMILIES, narrow_panels
from .splines import DEGREE, even_knots, fitting_matrix, respaced, spline_functions

SPLINE = "spline"
BASES = (SPLINE, *FAMILIES)
DEFAULT_SIZE = 30
MAX_SIZE = 200
SPLINE_TOL = 1e-3  # for splines, where the user gives neither a size nor a tolerance
#: Gauss points on each panel. The families' panels are cut for this many, and files store them.
PANEL_POINTS = 24
_CLEARLY_NEW = 1e-3  # the least new part of a stand-in polynomial, so that it keeps its digits
_RESOLVED = 1e-13  # the relative error to which a user's function is tabulated: near rounding
_MOST_ADDED_PANELS = 1000  # a jump would be halved for ever
_NOISY = 1e4  # a table that misses _RESOLVED by this factor has met a jump or noise
_NOTHING_NEW = 1e-11  # the part of a function outside the span, below which it is only noise

Function = Callable[[Array], Array]


class Basis:
    """Functions q_p(k) on ``[k_min, k_max]``, whose products make up an `Expansion`.

    Parameters
    ----------
    name : {"spline", "P0", "P1", "P1ns", "P01ns", "F0", "F1", "log"}
        "spline" is ``B_p(k) / k``, for the B-splines of degree 5 in k whose knots are even in ln k.
        `for_shapes` places the knots better. Splines are local, and are not orthogonal.

        The others are orthonormal with a flat weight, and have the units of ``k^(-1/2)``. They are
        Legendre polynomials alone (P0), or augmented by ``1/k`` (P1), by ``k^(ns-2)`` (P1ns), by
        ``k^(ns-1)`` and ``k^(ns-2)`` (P01ns), or by ``1/k`` and ``ln(k)/k`` (log). Or a Fourier
        series augmented by ``k`` and ``k^2`` (F0), and by ``1/k`` too (F1).
    size : int
        The number of functions, the augmenting ones included. They come last, each orthogonalised
        against all before it and signed to be positive at `k_min`.
    k_min, k_max : float
        The range.
    ns : float, optional
        The spectral index, which P1ns and P01ns need.
    augment : sequence of callable, optional
        Smooth, vectorised functions of k to add after the basis's own. One that the others already
        span to rounding gives its place to a further polynomial.
    """

    def __init__(
        self,
        name: str,
        size: int,
        k_min: float,
        k_max: float,
        *,
        ns: float | None = None,
        augment: Sequence[Function] = (),
    ) -> None:
        name = one_of("basis", name, BASES)
        k_min, k_max = checked_range(k_min, k_max)
        functions = [augment] if callable(augment) else list(augment)
        ns, size = _index_for(name, ns), checked_size(name, size, len(functions))
        if name == SPLINE:
            vars(self).update(vars(spline_basis(even_knots(size, k_min, k_max))))
            return
        family = FAMILIES[name]
        count = size - len(family.powers) - len(functions)

        edges = _family_edges(name, size, k_min, k_max)
        for function in functions:
            edges = _resolving(function, edges)
        k, weights, blocks, series = _blocks(name, count, tuple(edges.tolist()))
        rows = np.empty((size, len(k)))
        rows[:count] = blocks
        given = [_sampled(function, k) for function in functions]
        # Each augmenting function is orthogonalised in turn (eqs. 3.7-3.9).
        for n, values in enumerate([*family.augmenting(count, k, k_min, k_max, ns), *given], count):
            rows[n] = _orthonormalised(values, rows[:n], k, weights)
        added = _series(np.array([*rows[count:], *given]), edges)
        table = Piecewise(edges, np.concatenate([series, added[:, : size - count]], axis=1))
        user_functions = Piecewise(edges, added[:, size - count :].copy())
        self._hold(name, (k_min, k_max), table, ns, user_functions)

    def _hold(
        self,
        name: str,
        k_range: tuple[float, float],
        table: Piecewise,
        ns: float | None = None,
        user_functions: Piecewise | None = None,
        knots: Array | None = None,
    ) -> Self:
        """Take the finished table of the functions, and the augmenting ones as they were given."""
        self._name, self._k_range, self._ns = name, k_range, ns
        self._table, self._knots = table, knots
        self._user_functions = user_functions or Piecewise(table.edges, table.series[:, :0])
        return self

    def _fitting_matrix(self, k: Array, weights: Array, log_power: Piecewise | None) -> Array:
        """From a function's values at the points of a rule in k to its coefficients."""
        if self._knots is None:
            return self._table(k) * weights
        return fitting_matrix(self._knots, k, weights, log_power)

    @staticmethod
    def for_shapes(
        shapes: Iterable[Any],
        tol: float = SPLINE_TOL,
        *,
        k_range: tuple[float, float] | None = None,
    ) -> "Basis":
        """One basis of splines for a whole family of models, with nearly the fewest functions.

        Parameters
        ----------
        shapes : iterable of Result, Expansion or callable
            A function is as for `pyprimodal.expand`.
        tol : float
            What `Expansion.error` and `Expansion.fnl_error` must meet, for each shape.
        k_range : (float, float), optional
            The default is the range that the results and expansions share. Functions need one.

        Raises
        ------
        ModelError
            If 200 splines are too few. The message names a range that would do.
        """
        from .functions import basis_for_shapes  # Shapes are built on this module.

        return basis_for_shapes(shapes, tol, k_range)

    @property
    def name(self) -> str:
        """The kind of basis."""
        return self._name

    @property
    def size(self) -> int:
        """The number of functions."""
        return int(self._table.series.shape[1])

    @property
    def k_min(self) -> float:
        """The lower end of the range."""
        return self._k_range[0]

    @property
    def k_max(self) -> float:
        """The upper end of the range."""
        return self._k_range[1]

    @property
    def ns(self) -> float | None:
        """The spectral index, if this kind of basis has one."""
        return self._ns

    @property
    def knots(self) -> Array | None:
        """The knots of splines, from `k_min` to `k_max`. Each end counts six times."""
        return self._knots

    def __call__(self, k: ArrayLike) -> Array:
        """The functions q_p(k), with p along a new last axis."""
        return np.moveaxis(self._table(within_range(k, self.k_min, self.k_max)), 0, -1)

    def __repr__(self) -> str:
        tilt = "" if self.ns is None else f", ns={self.ns:.6g}"
        count = self._user_functions.series.shape[1]
        own = f", with {count} own function(s)" if count else ""
        return (
            f"<Basis {self.name}, size {self.size}, k {self.k_min:g} to {self.k_max:g}{tilt}{own}>"
        )


def spline_basis(knots: Array) -> Basis:
    """The splines on some distinct, ascending knots."""
    knots, edges = knots.copy(), narrow_panels(knots)
    knots.flags.writeable = False
    rows = spline_functions(knots, panel_rule(edges, PANEL_POINTS)[0]).T
    table = Piecewise(edges, _series(rows, edges))
    ends = float(knots[0]), float(knots[-1])
    return Basis.__new__(Basis)._hold(SPLINE, ends, table, knots=knots)


def resized(basis: Basis, size: int, k_range: tuple[float, float] | None = None) -> Basis:
    """The same kind of basis at another size, or on a part of the range.

    Splines of the same size keep the knots within the part, so they are fewer but lose nothing.
    """
    k_min, k_max = k_range or (basis.k_min, basis.k_max)
    if basis.knots is not None:
        within = np.minimum(basis.knots / k_min, k_max / basis.knots) > 1 + END_ROUNDING
        knots = np.concatenate([[k_min], basis.knots[within], [k_max]])
        if checked_size(SPLINE, size) != basis.size:
            knots = respaced(knots, np.ones(len(knots) - 1), size - DEGREE)
        return spline_basis(knots)
    given = basis._user_functions
    augment = [lambda k, i=i: given(k)[i] for i in range(given.series.shape[1])]
    return Basis(basis.name, size, k_min, k_max, ns=basis.ns, augment=augment)


def stored_basis(basis: Basis) -> Contents:
    """The description and the tables. Storing the tables keeps old files exactly valid."""
    return Contents(
        {"name": basis.name, "k_min": basis.k_min, "k_max": basis.k_max, "ns": basis.ns},
        {
            "basis_edges": basis._table.edges,
            "basis_series": basis._table.series,
            "basis_augment": basis._user_functions.series,
            **({} if basis.knots is None else {"basis_knots": basis.knots}),
        },
    )


def restored_basis(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Basis:
    """The inverse of `stored_basis`."""
    name = one_of("basis", header["name"], BASES)
    k_min, k_max = checked_range(header["k_min"], header["k_max"])
    panels, size, _ = arrays["basis_series"].shape
    edges, given = shaped(arrays["basis_edges"], panels + 1), arrays["basis_augment"]
    table = Piecewise(edges, shaped(arrays["basis_series"], panels, size, PANEL_POINTS))
    user_functions = Piecewise(edges, shaped(given, panels, given.shape[1], PANEL_POINTS))
    ns = _index_for(name, header["ns"])
    knots = shaped(arrays["basis_knots"], size - DEGREE + 1) if name == SPLINE else None
    if knots is not None and not np.array_equal(
        np.intersect1d([k_min, *knots, k_max], edges), knots
    ):
        raise ValueError("its knots are not among the edges of its series, from k_min to k_max")
    return Basis.__new__(Basis)._hold(name, (k_min, k_max), table, ns, user_functions, knots)


def _index_for(name: str, ns: float | None) -> float | None:
    """The checked spectral index, or None for a basis that has no use for it."""
    if name == SPLINE or not FAMILIES[name].needs_ns:
        return None
    if ns is None:
        raise InputError(f"The basis {name} needs ns, such as ns=0.965.")
    return checked_index("ns", ns)


def checked_size(name: str, size: object, own_functions: int = 0) -> int:
    """The size of a named basis with so many of a user's functions, if it can have that."""
    if name == SPLINE and own_functions:
        raise InputError("Splines need no further functions, and take none. Leave augment out.")
    least = 1 + (DEGREE if name == SPLINE else len(FAMILIES[name].powers) + own_functions)
    return whole_number(f"The size of this {name} basis", size, least, MAX_SIZE)


@cached(8)
def _family_edges(name: str, size: int, k_min: float, k_max: float) -> Array:
    return FAMILIES[name].edges(size, k_min, k_max)


@cached(8)
def _blocks(name: str, count: int, edges: tuple[float, ...]) -> tuple[Array, ...]:
    """A Gauss rule, and the blocks at its points and as series. A scan over ns shares them."""
    k, weights = panel_rule(np.array(edges), PANEL_POINTS)
    rows = FAMILIES[name].blocks(count, k, edges[0], edges[-1])
    return k, weights, rows, _series(rows, np.array(edges))


def _series(rows: Array, edges: Array) -> Array:
    return Piecewise.from_gauss(edges, rows, PANEL_POINTS).series


def _orthonormalised(values: Array, rows: Array, k: Array, weights: Array) -> Array:
    """The part of a function that orthonormal rows do not span, with unit norm.

    The quadrature is exact for the tabulated functions, so two passes leave only rounding.
    """
    order = 0
    while True:
        rest = values / (math.sqrt(weights @ values**2) or 1.0)
        for _ in range(2):
            rest = rest - (rows @ (weights * rest)) @ rows
        norm = math.sqrt(weights @ rest**2)
        if norm > (_CLEARLY_NEW if order else _NOTHING_NEW):
            return rest / math.copysign(norm, rest[0])
        order += 1
        values = np.cos(order * np.arccos(np.clip(2 * (k - k[0]) / (k[-1] - k[0]) - 1, -1, 1)))


def _sampled(function: Function, k: Array) -> Array:
    try:
        values = np.broadcast_to(function(k), k.shape).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"An augmenting function must map an array of k to a real array like it ({error})."
        ) from error
    if not np.isfinite(values).all():
        bad = k[~np.isfinite(values)][0]
        raise InputError(f"An augmenting function is not finite at k = {bad:g}.")
    return values


def _resolving(function: Function, edges: Array) -> Array:
    """The panels, halved until they resolve a user's function."""
    scale = np.abs(_sampled(function, edges)).max()
    table, excess = Piecewise.fit(
        lambda k: _sampled(function, k),
        edges,
        PANEL_POINTS,
        lambda values: _RESOLVED * np.maximum(np.abs(values).max(axis=1), scale) + 1e-300,
        len(edges) + _MOST_ADDED_PANELS,
    )
    if excess > _NOISY:
        raise InputError("An augmenting function jumps or is noisy. Give a smooth one.")
    return table.edges
