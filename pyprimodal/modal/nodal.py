"""A shape known exactly at every triple of nodes."""

import itertools
import warnings
from dataclasses import replace

import numpy as np

from ..errors import AccuracyWarning
from ..support.native import apply_weights, kernels, threads_for
from ..support.piecewise import lobatto_transform
from ..support.wavenumbers import Array
from .fixed_rule import Tetrapyd, difference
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

    error: float  # relative, on the tetrapyd; whatever makes the shape sets it if it can
    _monomials = ((3.0, (2, -1, -1)), (18.0, (1, 0, -1)), (6.0, (0, 0, 0)))

    def __init__(self, nodes: Nodes, tensor: Array) -> None:
        self._nodes = nodes
        self._tensor = tensor
        self._edges = nodes.edges
        self.k_min, self.k_max = nodes.k_min, nodes.k_max

    def _functions(self, k: Array) -> Array:
        return self._nodes(k)

    def _factor(self, k1: Array, k2: Array, k3: Array) -> Array:
        total = k1 + k2 + k3
        return total * total * total / (k1 * k2 * k3)

    def _terms_up_to(self, *orders: int) -> Array:
        """For each order, the size of its Chebyshev coefficient and the one before, on one axis.

        The envelope is taken out of that axis. The result's last two axes are the other two.
        """
        scale = abs(self._tensor[-1, -1]).max() or 1.0  # keeps the squares within range
        rows = lobatto_transform(self._nodes.count)[np.subtract.outer(orders, [0, 1]).ravel()]
        squares = apply_weights(self._tensor, rows / (self._nodes.weights * scale)) ** 2
        return scale * np.sqrt(squares[::2] + squares[1::2])


def shape_from_values(nodes: Nodes, values: Array) -> NodalShape:
    """From S at the nodes, whose memory it takes over."""
    kernels.flatten(nodes.k, threads_for(30 * values.size), values.T)
    return NodalShape(nodes, values)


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
        shape = shape_from_values(nodes, values if symmetric else symmetrised(values).copy())
        tail = shape._terms_up_to(count - 1).max()
        scale = np.abs(shape._tensor).max()
        if tail <= 1e-12 * scale:
            shape.error = float(tail / (scale or 1.0))
            return shape
    rule = Tetrapyd(k_min, k_max, order=24)
    exact = rule(lambda *k: np.mean([sample(function, *o) for o in itertools.permutations(k)], 0))
    shape.error = difference(rule(shape.shape), exact) if exact.any() else 0.0
    if tail > 1e-7 * scale:
        warnings.warn(
            f"The function is resolved to only {tail / scale:.0e} by {count} nodes a side. It "
            "must be smooth on the whole cube of k, unphysical triangles included.",
            AccuracyWarning,
            stacklevel=3,
        )
    return shape
