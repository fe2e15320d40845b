"""Orthonormal one-dimensional bases.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, checked_index, one_of, whole_number
from ..support.archive import Contents, shaped
from ..support.piecewise import Piecewise, panel_rule
from ..support.wavenumbers import Array, checked_range, within_range
from ..support.wrapper import Wrapper, inner, wrapped
from .families import FAMILIES

DEFAULT_SIZE = 30
MAX_SIZE = 200
#: Gauss points on each panel. The families' panels are cut for this many, and files store them.
PANEL_POINTS = 24
_CLEARLY_NEW = 1e-3  # the least new part of a stand-in polynomial, so that it keeps its digits
_RESOLVED = 1e-13  # the relative error to which a user's function is tabulated: near rounding
_MOST_ADDED_PANELS = 1000  # a jump would be halved for ever
_NOISY = 1e4  # a table that misses _RESOLVED by this factor has met a jump or noise
_NOTHING_NEW = 1e-11  # the part of a function outside the span, below which it is only noise

Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class BasisRecord:
    """What a `Basis` holds."""

    name: str
    k_min: float
    k_max: float
    ns: float | None
    table: Piecewise  # the orthonormal functions
    user_functions: Piecewise  # the augmenting functions as the user gave them


class Basis(Wrapper[BasisRecord]):
    """Functions q_p(k), orthonormal on ``[k_min, k_max]`` with a flat weight.

    Parameters
    ----------
    name : {"P0", "P1", "P1ns", "P01ns", "F0", "F1", "log"}
        Legendre polynomials alone (P0), or augmented by ``1/k`` (P1), by ``k^(ns-2)`` (P1ns), by
        ``k^(ns-1)`` and ``k^(ns-2)`` (P01ns), or by ``1/k`` and ``ln(k)/k`` (log). Or a Fourier
        series augmented by ``k`` and ``k^2`` (F0), and by ``1/k`` too (F1).
    size : int
        The number of functions, the augmenting ones included. They come last, each orthogonalised
        against all before it and signed to be positive at `k_min`.
    k_min, k_max : float
        The range. The functions have the units of ``k^(-1/2)``.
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
        name = one_of("basis", name, FAMILIES)
        k_min, k_max = checked_range(k_min, k_max)
        ns = _index_for(name, ns)
        family = FAMILIES[name]
        functions = [augment] if callable(augment) else list(augment)
        extras = len(family.powers) + len(functions)
        size = whole_number(f"The size of this {name} basis", size, extras + 1, MAX_SIZE)
        count = size - extras

        edges = _family_edges(name, size, k_min, k_max)
        for function in functions:
            edges = _resolving(function, edges)
        blocks = _blocks(name, count, tuple(edges.tolist()))
        k, rows = blocks.k, np.empty((size, len(blocks.k)))
        rows[:count] = blocks.rows
        given = [_sampled(function, k) for function in functions]
        # Each augmenting function is orthogonalised in turn (eqs. 3.7-3.9).
        for n, values in enumerate([*family.augmenting(count, k, k_min, k_max, ns), *given], count):
            rows[n] = _orthonormalised(values, rows[:n], k, blocks.weights)
        table = Piecewise(edges, np.hstack([blocks.series, _series(rows[count:], edges)]))
        user_functions = Piecewise(edges, _series(np.array(given), edges))
        self._inner = BasisRecord(name, k_min, k_max, ns, table, user_functions)

    @property
    def name(self) -> str:
        """The kind of basis."""
        return self._inner.name

    @property
    def size(self) -> int:
        """The number of functions."""
        return int(self._inner.table.series.shape[1])

    @property
    def k_min(self) -> float:
        """The lower end of the range."""
        return self._inner.k_min

    @property
    def k_max(self) -> float:
        """The upper end of the range."""
        return self._inner.k_max

    @property
    def ns(self) -> float | None:
        """The spectral index, if this kind of basis has one."""
        return self._inner.ns

    def __call__(self, k: ArrayLike) -> Array:
        """The functions q_p(k), with p along a new last axis."""
        return np.moveaxis(self._inner.table(within_range(k, self.k_min, self.k_max)), 0, -1)

    def __repr__(self) -> str:
        tilt = "" if self.ns is None else f", ns={self.ns:.6g}"
        count = self._inner.user_functions.series.shape[1]
        own = f", with {count} own function(s)" if count else ""
        return (
            f"<Basis {self.name}, size {self.size}, k {self.k_min:g} to {self.k_max:g}{tilt}{own}>"
        )


def resized(basis: Basis, size: int, k_range: tuple[float, float] | None = None) -> Basis:
    """The same kind of basis at another size, or on a part of the range."""
    given = inner(basis).user_functions
    augment = [lambda k, i=i: given(k)[i] for i in range(given.series.shape[1])]
    k_min, k_max = k_range or (basis.k_min, basis.k_max)
    return Basis(basis.name, size, k_min, k_max, ns=basis.ns, augment=augment)


def stored_basis(basis: Basis) -> Contents:
    """The description and the tables. Storing the tables keeps old files exactly valid."""
    record = inner(basis)
    return Contents(
        {"name": basis.name, "k_min": basis.k_min, "k_max": basis.k_max, "ns": basis.ns},
        {
            "basis_edges": record.table.edges,
            "basis_series": record.table.series,
            "basis_augment": record.user_functions.series,
        },
    )


def restored_basis(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Basis:
    """The inverse of `stored_basis`."""
    name = one_of("basis", header["name"], FAMILIES)
    k_min, k_max = checked_range(header["k_min"], header["k_max"])
    panels, size, _ = arrays["basis_series"].shape
    edges, given = shaped(arrays["basis_edges"], panels + 1), arrays["basis_augment"]
    table = Piecewise(edges, shaped(arrays["basis_series"], panels, size, PANEL_POINTS))
    user_functions = Piecewise(edges, shaped(given, panels, given.shape[1], PANEL_POINTS))
    ns = _index_for(name, header["ns"])
    return wrapped(Basis, BasisRecord(name, k_min, k_max, ns, table, user_functions))


def _index_for(name: str, ns: float | None) -> float | None:
    """The checked spectral index, or None for a basis that has no use for it."""
    if not FAMILIES[name].needs_ns:
        return None
    if ns is None:
        raise InputError(f"The basis {name} needs ns, such as ns=0.965.")
    return checked_index("ns", ns)


def chosen_size(basis: str | Basis, size: int | None, augment: Sequence[Function]) -> int:
    """The size of `chosen_basis`, which is known before its ns is."""
    if isinstance(basis, Basis):
        return basis.size
    name, size = one_of("basis", basis, FAMILIES), DEFAULT_SIZE if size is None else size
    own = len(augment) if isinstance(augment, Sequence) else int(callable(augment))
    least = len(FAMILIES[name].powers) + own + 1
    return whole_number(f"The size of this {name} basis", size, least, MAX_SIZE)


def chosen_basis(
    basis: str | Basis,
    size: int | None,
    k_min: float,
    k_max: float,
    ns: float | None,
    augment: Sequence[Function],
) -> Basis:
    """The basis that the arguments of an `expand` ask for."""
    if not isinstance(basis, Basis):
        size = DEFAULT_SIZE if size is None else size
        return Basis(basis, size, k_min, k_max, ns=ns, augment=augment)
    if size not in (None, basis.size) or ns not in (None, basis.ns) or augment:
        raise InputError("A Basis object fixes size, ns and augment. Leave them out.")
    return basis


class _Blocks(NamedTuple):
    """A Gauss rule, and the polynomials or waves at its points and as series on each panel."""

    k: Array
    weights: Array
    rows: Array
    series: Array


@lru_cache(maxsize=8)
def _family_edges(name: str, size: int, k_min: float, k_max: float) -> Array:
    return FAMILIES[name].edges(size, k_min, k_max)


@lru_cache(maxsize=8)
def _blocks(name: str, count: int, edges: tuple[float, ...]) -> _Blocks:
    """The quadrature and the blocks, which a scan over ns can share."""
    k, weights = panel_rule(np.array(edges), PANEL_POINTS)
    rows = FAMILIES[name].blocks(count, k, edges[0], edges[-1])
    return _Blocks(k, weights, rows, _series(rows, np.array(edges)))


def _series(rows: Array, edges: Array) -> Array:
    return Piecewise.from_gauss(edges, rows, PANEL_POINTS).series


def _orthonormalised(values: Array, rows: Array, k: Array, weights: Array) -> Array:
    """The part of a function that orthonormal rows do not span, with unit norm.

    The quadrature is exact for the tabulated functions, so two passes leave only rounding.
    """
    order = 0
    while True:
        rest = values / (np.sqrt(weights @ values**2) or 1.0)
        for _ in range(2):
            rest = rest - (rows @ (weights * rest)) @ rows
        norm = np.sqrt(weights @ rest**2)
        if norm > (_CLEARLY_NEW if order else _NOTHING_NEW):
            return rest / np.copysign(norm, rest[0])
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
