"""The inner products of a basis's products on the tetrapyd."""

import math
from collections.abc import Iterator

import numpy as np

from ..support.piecewise import Piecewise, panel_rule
from ..support.wavenumbers import Array
from ..support.wrapper import inner
from .basis import PANEL_POINTS, Basis
from .tetrapyd_rules import mapped_rule
from .triples import count_of_triples, packing
from .vmatrix import symmetrised

_SPARE = 100  # further trial products and Gauss points, for the functions that are not polynomials
_DEPENDENT = 3e-13  # a pivot below this share of the first is rounding, not a new function


class Gram:
    """The basis's inner products on the tetrapyd: those on the cube, less three corners.

    Products q_p q_r span only about 2 * size functions. On the grid of points that interpolates
    that span, the integral over the corners is a weighted sum, so the matrix is never formed.
    """

    def __init__(self, basis: Basis) -> None:
        k, cardinal = _product_nodes(basis)
        self._values = np.ascontiguousarray(basis(k))
        self._weights = _corner_weights(cardinal, basis.k_min, basis.k_max, 3 * basis.size + _SPARE)
        self.flops = 6 * basis.size * len(k) ** 3
        self.nbytes = self._weights.nbytes

    def __call__(self, tensor: Array) -> Array:
        """The overlaps on the tetrapyd of a tensor's shape with each product of functions."""
        q = self._values
        points, size = q.shape
        grid = q @ (q @ (tensor @ q.T)).reshape(size, -1)
        grid *= self._weights
        corners = q.T @ (q.T @ grid).reshape(size, points, points) @ q
        return symmetrised(tensor - corners)

    def block_rows(self) -> Iterator[Array]:
        """The matrix between orthonormal symmetrised products, up to its diagonal blocks.

        Each block has the triples p <= r <= s of one s, in the order of `packing`.
        """
        q = self._values
        points, size = q.shape
        weights = symmetrised(self._weights.reshape((points,) * 3))
        (a, b, c), norms = packing(size)
        for s in range(size):
            low, end = q[:, : s + 1], count_of_triples(s + 1)
            second, first = np.tril_indices(s + 1)
            # A column's three indices take turns with p, and the other two make a pair.
            turns = [
                (one + (s + 1) * (two + three * (three + 1) // 2))[:end]
                for one, two, three in ((a, b, c), (b, a, c), (c, a, b))
            ]
            with_s = weights @ (low * q[:, s, None])
            products = low[:, :, None] * low[:, None, :]
            block = np.empty((len(first), end))
            for r in range(s + 1):
                # Sum over the points for r and s, and then for every p at once.
                planes = products[:, r].T @ with_s
                pairs = planes[:, first, second] + planes[:, second, first]
                whole = pairs.T @ products[:, :, : r + 1].reshape(points, -1)
                whole = whole.reshape(-1, r + 1)
                rows = slice(r * (r + 1) // 2, (r + 1) * (r + 2) // 2)
                x, y, z = (whole.take(turn, axis=0) for turn in turns)
                block[rows] = (x + y + z).T
            block *= norms[count_of_triples(s) : end, None] / -6
            block *= norms[:end]
            block[:, count_of_triples(s) :] += np.eye(len(block))
            yield block


def _product_nodes(basis: Basis) -> tuple[Array, Piecewise]:
    """Points that determine any product of two basis functions, and their cardinal functions."""
    from scipy.linalg import qr, solve_triangular

    edges = inner(basis).table.edges
    edges = np.union1d(edges, (edges[:-1] + edges[1:]) / 2)
    k, weights = panel_rule(edges, PANEL_POINTS)
    mixes = np.random.default_rng(0).normal(size=(2, 4 * basis.size + _SPARE, basis.size))
    first, second = mixes @ inner(basis).table(k)
    scale = np.sqrt(weights)
    triangle, order = qr(first * second * scale, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT * abs(triangle[0, 0]))
    cardinal = np.empty((rank, len(k)))
    cardinal[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    cardinal *= scale[order[:rank], None] / scale
    return k[order[:rank]], Piecewise.from_gauss(edges, cardinal, PANEL_POINTS)


def _corner_weights(cardinal: Piecewise, k_min: float, k_max: float, order: int) -> Array:
    """Six times the integrals of three cardinal functions over k3 < k2, k2 + k3 < k1."""
    # The wider the range, the lower the knee, so that high k keeps its share of the points.
    knee = k_max / (4 * math.log(k_max / k_min) + 8)
    sides, weights = mapped_rule(np.array(k_min), np.array(k_max / 2), order, knee)
    remainder = cardinal.remainder()
    planes = []
    for k3, k2, weights2 in zip(
        sides, *mapped_rule(sides, k_max - sides, order, knee), strict=True
    ):
        planes.append(((cardinal(k2) * weights2) @ remainder(k2 + k3).T).ravel())
    return 6 * (cardinal(sides) * weights) @ np.array(planes)
