"""A shape known exactly at every triple of nodes."""

import numpy as np
from numpy.typing import NDArray

from ..support.native import apply_weights, kernels, threads_for
from ..support.piecewise import Piecewise, lobatto_transform
from ..support.wavenumbers import Array
from .nodes import Nodes
from .separable import SeparableShape

_FLATTEN_FLOPS = 30  # for each value, which decides whether threads are worth starting


class NodalShape(SeparableShape):
    """Interpolates S k1 k2 k3 / K^3, with K = k1 + k2 + k3.

    Off the tetrapyd S grows to (k_max / k_min)^2 times its size on it, and would leak into the
    corners. This product is of one size over the whole cube.
    """

    # K^3 / (k1 k2 k3), with one term for all the orders of each triple of powers.
    monomials = ((3.0, (2, -1, -1)), (18.0, (1, 0, -1)), (6.0, (0, 0, 0)))

    def __init__(self, nodes: Nodes, tensor: Array, log_power: Piecewise | None = None) -> None:
        self.nodes, self.tensor, self.log_power = nodes, tensor, log_power
        self.edges = nodes.edges
        self.k_min, self.k_max = nodes.k_min, nodes.k_max

    def functions(self, k: Array) -> Array:
        """The functions that are 1 at one node and 0 at the others."""
        return self.nodes(k)

    def factor(self, k1: Array, k2: Array, k3: Array) -> Array:
        """``K^3 / (k1 k2 k3)``."""
        total = k1 + k2 + k3
        return total * total * total / (k1 * k2 * k3)

    def on_cube(self, k: Array) -> Array:
        """S at every triple of some sides within the range."""
        functions = self.nodes(k)
        values = apply_weights(self.tensor, functions, symmetric=True)
        values = apply_weights(apply_weights(values, functions), functions)
        return values * self.factor(k[:, None, None], k[:, None], k)

    def isosceles(self, count: int) -> tuple[Array, Array]:
        """At the nodes nearest to an even spread, so that the table need only be looked up."""
        spread = self.k_min * (self.k_max / self.k_min) ** (np.arange(count) / count)
        at = np.searchsorted(self.nodes.k, spread)
        k = self.nodes.k[at]
        return k, self.tensor[at, at][:, at] * self.factor(k[:, None], k[:, None], k)

    def terms_up_to(self, *orders: int, among: NDArray[np.intp] | None = None) -> Array:
        """For each order, the size of its Chebyshev coefficient and the one before, on one axis.

        The envelope is taken out of that axis. The result's last two axes are the other two, at all
        nodes or `among` some.
        """
        scale = abs(self.tensor[-1, -1]).max() or 1.0  # keeps the squares within range
        rows = lobatto_transform(self.nodes.count)[np.subtract.outer(orders, [0, 1]).ravel()]
        lines = self.tensor if among is None else self.tensor[among[:, None], among]
        squares = apply_weights(lines, rows / (self.nodes.weights * scale)) ** 2
        return scale * np.sqrt(squares[::2] + squares[1::2])


def shape_from_values(
    nodes: Nodes, values: Array, log_power: Piecewise | None = None
) -> NodalShape:
    """From S at the nodes, whose memory it takes over."""
    kernels.flatten(nodes.k, threads_for(_FLATTEN_FLOPS * values.size), values.T)
    return NodalShape(nodes, values, log_power)
