"""Fits that weight each side of a triangle by a smooth, positive function of k."""

from collections.abc import Callable

import numpy as np

from ..support.piecewise import Piecewise, panel_rule
from ..support.wavenumbers import Array
from ..support.wrapper import inner
from .basis import PANEL_POINTS, Basis, BasisRecord
from .expansion import AnyShape, Expansion
from .separable import SeparableShape
from .vmatrix import on_each_axis, symmetrised


class WeightedFit:
    """Minimises the integral of ``w(k1) w(k2) w(k3) (expansion - shape)^2``, for any shape.

    That is the plain fit, on the cube or the tetrapyd, once every function of one k has been
    multiplied by the root of w.
    """

    def __init__(self, basis: Basis, weight: Callable[[Array], Array]) -> None:
        self._basis, self._weight = basis, weight
        self._span = Span(lambda k: (basis(k) * self._root(k)).T, inner(basis).table.edges)

    def __call__(self, shape: AnyShape, fit: str) -> Expansion:
        """The fit on the "cube" or the "tetrapyd"."""
        basis = self._basis
        scaled = _Scaled(inner(shape).values.table(basis.k_min, basis.k_max), self._root)
        tensor = np.ascontiguousarray(scaled.coefficients_in(self._span, fit))
        return Expansion(basis, self._span.in_modes(tensor))

    def _root(self, k: Array) -> Array:
        return np.sqrt(self._weight(k))[..., None]


class Span(Basis):
    """Orthonormal functions that span some modes, which the panels between `edges` resolve."""

    def __init__(self, modes: Callable[[Array], Array], edges: Array) -> None:
        k, weights = panel_rule(edges, PANEL_POINTS)
        values = np.asarray(modes(k), dtype=float)
        norms = np.sqrt(values**2 @ weights)
        columns, triangle = np.linalg.qr((values * np.sqrt(weights)).T / norms)
        self.condition = float(np.linalg.cond(triangle))
        self._triangle = triangle * norms
        table = Piecewise.from_gauss(edges, columns.T / np.sqrt(weights), PANEL_POINTS)
        no_functions = Piecewise(edges, table.series[:, :0])
        k_min, k_max = float(edges[0]), float(edges[-1])
        self._inner = BasisRecord("spanning", k_min, k_max, None, table, no_functions)

    def in_modes(self, tensor: Array) -> Array:
        """The same shape as a tensor over the modes themselves."""
        return symmetrised(on_each_axis(tensor, np.linalg.inv(self._triangle)))


class _Scaled(SeparableShape):
    """A shape times one function of each side."""

    def __init__(self, shape: SeparableShape, scale: Callable[[Array], Array]) -> None:
        self._plain, self._scale = shape, scale
        self.k_min, self.k_max = shape.k_min, shape.k_max
        self.tensor, self.edges, self.monomials = shape.tensor, shape.edges, shape.monomials

    def functions(self, k: Array) -> Array:
        return self._plain.functions(k) * self._scale(k)

    def factor(self, k1: Array, k2: Array, k3: Array) -> Array | float:
        return self._plain.factor(k1, k2, k3)
