"""Orthonormal one-dimensional bases."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, checked_index, one_of, whole_number
from ..support.archive import shaped
from ..support.piecewise import Piecewise, panel_rule
from ..support.wavenumbers import Array, checked_range, within_range
from .families import FAMILIES

DEFAULT_SIZE = 30
MAX_SIZE = 200
_POINTS = 24  # on each panel
_NOTHING_NEW = 1e-11  # the part of a function outside the span, below which it is only noise

Function = Callable[[Array], Array]


class Basis:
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
        self._describe(name, k_min, k_max, ns)
        family = FAMILIES[self.name]
        functions = [augment] if callable(augment) else list(augment)
        extras = len(family.powers) + len(functions)
        self.size = whole_number(f"The size of this {self.name} basis", size, extras + 1, MAX_SIZE)
        count = self.size - extras

        edges = family.edges(self.size, self.k_min, self.k_max)
        for function in functions:
            edges = _resolving(function, edges)
        k, weights, rows, series = _blocks(self.name, count, tuple(edges))
        own = [_sampled(function, k) for function in functions]
        for values in [*family.augmenting(count, k, self.k_min, self.k_max, self.ns), *own]:
            rows = np.vstack([rows, _orthonormalised(values, rows, k, weights)])
        self._table = Piecewise(edges, np.hstack([series, _series(rows[count:], edges)]))
        self._own = Piecewise(edges, _series(np.array(own), edges))

    def _describe(self, name: str, k_min: float, k_max: float, ns: float | None) -> None:
        self.name = one_of("basis", name, FAMILIES)
        self.k_min, self.k_max = checked_range(k_min, k_max)
        self.ns: float | None = None
        if FAMILIES[self.name].needs_ns:
            if ns is None:
                raise InputError(f"The basis {self.name} needs ns, such as ns=0.965.")
            self.ns = checked_index("ns", ns)

    def __call__(self, k: ArrayLike) -> Array:
        """The functions q_p(k), with p along a new last axis."""
        return np.moveaxis(self._table(within_range(k, self.k_min, self.k_max)), 0, -1)

    def __repr__(self) -> str:
        tilt = "" if self.ns is None else f", ns={self.ns:.6g}"
        own = f", with {self._own.series.shape[1]} own function(s)" * bool(self._own.series.size)
        return (
            f"<Basis {self.name}, size {self.size}, k {self.k_min:g} to {self.k_max:g}{tilt}{own}>"
        )

    def _resized(self, size: int, k_range: tuple[float, float] | None = None) -> "Basis":
        """The same kind of basis at another size, or on a part of the range."""
        own = [lambda k, i=i: self._own(k)[i] for i in range(self._own.series.shape[1])]
        k_min, k_max = k_range or (self.k_min, self.k_max)
        return Basis(self.name, size, k_min, k_max, ns=self.ns, augment=own)

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The description and the tables. Storing the tables keeps old files exactly valid."""
        header = {"name": self.name, "k_min": self.k_min, "k_max": self.k_max, "ns": self.ns}
        return header, {
            "basis_edges": self._table.edges,
            "basis_series": self._table.series,
            "basis_augment": self._own.series,
        }

    @classmethod
    def _restored(cls, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> "Basis":
        basis = cls.__new__(cls)
        basis._describe(**header)
        panels, basis.size, _ = arrays["basis_series"].shape
        edges, own = shaped(arrays["basis_edges"], panels + 1), arrays["basis_augment"]
        basis._table = Piecewise(edges, shaped(arrays["basis_series"], panels, basis.size, _POINTS))
        basis._own = Piecewise(edges, shaped(own, panels, own.shape[1], _POINTS))
        return basis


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


@lru_cache(maxsize=8)
def _blocks(name: str, count: int, edges: tuple[float, ...]) -> tuple[Array, Array, Array, Array]:
    """The quadrature and the blocks, which a scan over ns can share."""
    k, weights = panel_rule(np.array(edges), _POINTS)
    rows = FAMILIES[name].blocks(count, k, edges[0], edges[-1])
    return k, weights, rows, _series(rows, np.array(edges))


def _series(rows: Array, edges: Array) -> Array:
    return Piecewise.from_gauss(edges, rows, _POINTS).series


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
        if norm > (1e-3 if order else _NOTHING_NEW):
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
        _POINTS,
        lambda values: 1e-13 * np.maximum(np.abs(values).max(axis=1), scale) + 1e-300,
        len(edges) + 1000,
    )
    if excess > 1e4:
        raise InputError("An augmenting function jumps or is noisy. Give a smooth one.")
    return table.edges
