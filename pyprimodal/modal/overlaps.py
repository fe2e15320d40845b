"""The overlaps on the tetrapyd of a basis's products with what an expansion misses.

The two shorter sides take a Gauss rule. The longest takes the same points for all of them, panel by
panel, with weights for the part of the panel that lies in the tetrapyd. So the functions of k are
evaluated at few points, and the rest is matrix products.
"""

import itertools
import math
from functools import cache
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev

from ..support.piecewise import gauss_rule, spread
from ..support.wavenumbers import Array
from .tetrapyd_rules import line_rule
from .vmatrix import symmetrised

_LEAST_ORDER, _ORDER_AN_EFOLD = 24, 5  # of the rule, so that it resolves low k
_SPARE_ORDER = 16  # beyond the order that a product of two basis functions needs
_POINTS = 32  # on a panel: enough for the product of two functions that 24 points each resolve
_WORK_SIZE = 1 << 18  # numbers in a temporary array


class Separable(Protocol):
    """A symmetric tensor over functions of one k, times a factor."""

    k_min: float
    k_max: float
    tensor: Array
    edges: Array

    @property
    def detail(self) -> int:
        """The number of functions along a side."""

    def functions(self, k: Array) -> Array:
        """The functions, along a new last axis."""

    def factor(self, k1: Array, k2: Array, k3: Array) -> Array | float:
        """What multiplies the sum of products."""


def missed_overlaps(shape: Separable, expansion: Separable) -> Array:
    """The integrals of ``(shape - expansion) q_p q_r q_s``, for the expansion's functions q."""
    k_min, k_max, size = expansion.k_min, expansion.k_max, len(expansion.tensor)
    # The overlaps must be as exact as the Gram matrix, down to k_min, or the fit goes astray.
    for_range = _LEAST_ORDER + math.ceil(_ORDER_AN_EFOLD * math.log(k_max / k_min))
    order = max(2 * size + _SPARE_ORDER, (size + shape.detail) // 2, for_range)
    edges = np.union1d(expansion.edges, np.clip(shape.edges, k_min, k_max))
    k1 = spread(edges[:-1], edges[1:], gauss_rule(_POINTS)[0])
    f1, q1 = shape.functions(k1), expansion.functions(k1)

    total = np.zeros((size,) * 3)
    planes = max(1, _WORK_SIZE // (order * max(size, len(shape.tensor))))
    for lines in line_rule(k_min, k_max, order, planes):
        q2, q3 = expansion.functions(lines.k2), expansion.functions(lines.k3[:, 0])
        exact = _along(shape.tensor, shape.functions(lines.k2), shape.functions(lines.k3[:, 0]))
        fitted = _along(expansion.tensor, q2, q3)
        k2, top = lines.k2.reshape(-1, 1), lines.top.reshape(-1, 1)
        k3 = np.repeat(lines.k3, order, axis=0)
        sums = np.zeros_like(fitted)
        for panel, (low, high) in enumerate(itertools.pairwise(edges)):
            met = np.flatnonzero((k2 < high) & (top > low))
            if len(met):
                gap = exact[met] @ f1[panel].T * shape.factor(k1[panel], k2[met], k3[met])
                gap -= fitted[met] @ q1[panel].T
                gap *= _weights(low, high, k2[met, 0], top[met, 0])
                sums[met] += gap @ q1[panel]
        weighted = sums.reshape(q2.shape) * lines.weight[..., None]
        total += np.tensordot(q3, q2.transpose(0, 2, 1) @ weighted, (0, 0))
    return symmetrised(total)


def _along(tensor: Array, second: Array, third: Array) -> Array:
    """For each line, the coefficients of the functions of k1."""
    return (second @ np.tensordot(third, tensor, 1)).reshape(-1, len(tensor))


def _weights(low: float, high: float, starts: Array, stops: Array) -> Array:
    """For each interval, the weights at a panel's points for the part that the two share."""
    half = (high - low) / 2
    weights = np.tile(gauss_rule(_POINTS)[1] * half, (len(starts), 1))
    early, late = np.flatnonzero(stops < high), np.flatnonzero(starts > low)
    places = (np.append(stops[early], starts[late]) - low) / half - 1
    from_low = chebyshev.chebvander(places, _POINTS) @ (half * _cardinal_integrals())
    weights[early] = from_low[: len(early)]
    weights[late] -= from_low[len(early) :]
    return weights


@cache
def _cardinal_integrals() -> Array:
    """In each column, the series of the integral from -1 of a Gauss point's cardinal function."""
    values = chebyshev.chebvander(gauss_rule(_POINTS)[0], _POINTS - 1)
    return chebyshev.chebint(np.linalg.inv(values), lbnd=-1)
