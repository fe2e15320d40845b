"""A shape known exactly at every triple of nodes."""

import warnings
from dataclasses import replace

import numpy as np

from ..errors import AccuracyWarning
from ..piecewise import lobatto_transform
from ..wavenumbers import Array
from .nodes import Nodes
from .sampling import ShapeFunction, is_symmetric, sample
from .separable import SeparableShape
from .vmatrix import symmetrised

_FUNCTION_NODES = (48, 72, 108, 162, 243)


class NodalShape(SeparableShape):
    """Interpolates S k1 k2 k3 / K^3, with K = k1 + k2 + k3.

    Off the tetrapyd S grows to (k_max / k_min)^2 times its size on it, and would leak into the
    corners. This product is of one size over the whole cube.
    """

    _monomials = ((3.0, (2, -1, -1)), (18.0, (1, 0, -1)), (6.0, (0, 0, 0)))

    def __init__(self, nodes: Nodes, tensor: Array) -> None:
        self._nodes = nodes
        self._tensor = tensor
        self._edges = nodes.edges
        self.k_min, self.k_max = nodes.k_min, nodes.k_max

    @staticmethod
    def from_values(nodes: Nodes, values: Array) -> "NodalShape":
        """From S at the nodes, whose memory it takes over."""
        k = nodes.k
        sums, products = k[:, None] + k, k[:, None] * k
        step = max(1, 32768 // len(k) ** 2)
        for start in range(0, len(k), step):
            side = k[start : start + step, None, None]
            total = side + sums
            values[start : start + step] *= side * products / (total * total * total)
        return NodalShape(nodes, values)

    def _functions(self, k: Array) -> Array:
        return self._nodes(k)

    def _factor(self, k1: Array, k2: Array, k3: Array) -> Array:
        total = k1 + k2 + k3
        return total * total * total / (k1 * k2 * k3)

    def _terms_up_to(self, order: int) -> Array:
        """The size of two Chebyshev coefficients along one axis, at the nodes of the others."""
        count = self._nodes.count
        terms = lobatto_transform(count)[order - 1 : order + 1] @ self._tensor.reshape(count, -1)
        return np.sqrt(terms[0] ** 2 + terms[1] ** 2).reshape(count, count)


def interpolate(function: ShapeFunction, k_min: float, k_max: float) -> NodalShape:
    """A function on the cube, with as many nodes as it takes to reach rounding."""
    symmetric = is_symmetric(function, k_min, k_max)
    if not symmetric:
        warnings.warn(
            "The function is not symmetric in k1, k2 and k3. Its mean over their orders is used.",
            AccuracyWarning,
            stacklevel=3,
        )
    nodes = Nodes(k_min, k_max, 0, stretch=7.0)  # between even in ln k and even in k
    for count in _FUNCTION_NODES:
        nodes = replace(nodes, count=count)
        values = np.array([sample(function, k, nodes.k[:, None], nodes.k) for k in nodes.k])
        shape = NodalShape.from_values(nodes, values if symmetric else symmetrised(values))
        tail = shape._terms_up_to(count - 1).max()
        scale = np.abs(shape._tensor).max()
        if tail <= 1e-12 * scale:
            return shape
    if tail > 1e-7 * scale:
        warnings.warn(
            f"The function is resolved to only {tail / scale:.0e} by {count} nodes a side. It "
            "must be smooth on the whole cube of k, unphysical triangles included.",
            AccuracyWarning,
            stacklevel=3,
        )
    return shape
