"""What "the error" of a shape means, and two independent ways to estimate it."""

import math
from dataclasses import dataclass

import numpy as np

from ..modal.nodal import NodalShape
from ..support.wavenumbers import Array

_BULK = 0.2  # of k_max: the least side of a triangle in the bulk
_CORNER_ALLOWANCE = 30.0
_NEAR_ZERO = 1e-4  # of a neighbouring |S|: the least scale where S passes through zero
_MOST_SAMPLES = 48


class Yardstick:
    """Measures errors at the physical triangles of a product grid.

    The error is the largest of three: the rms error over the rms of S, in the bulk and on the
    whole tetrapyd, and a thirtieth of the worst error over max(|S|, the bulk's rms). Where the
    `level` of P is below the bulk's, that rms is scaled down like P^2, so that fnl is right too.
    """

    def __init__(self, k: Array, values: Array, level: Array) -> None:
        k1, k2, k3 = k[:, None, None], k[:, None], k
        self.indices = i, j, m = np.nonzero((k1 >= k2) & (k2 >= k3) & (k1 <= (k2 + k3) * 1.000001))
        widths = np.gradient(k)
        volume = widths[i] * widths[j] * widths[m] / (1.0 + (i == j)) / (1.0 + (j == m))
        self._regions = np.array([volume * (k[m] >= _BULK * k[-1]), volume])
        self._regions /= self._regions.sum(axis=1, keepdims=True)
        self.values = values[i, j, m]
        self._unit = np.abs(self.values).max()  # keeps the squares within range
        self._rms = self._rms_of(self.values)
        last = len(k) - 1
        neighbours = np.array(
            [
                values[np.minimum(i + 1, last), np.minimum(j + 1, last), m],
                values[i, j, np.minimum(m + 1, last)],
            ]
        )
        # Between two samples of opposite sign lies a zero, where the same error must pass too.
        crosses = np.any(np.signbit(neighbours) != np.signbit(self.values), axis=0)
        size = np.where(crosses, _NEAR_ZERO * np.abs(neighbours).max(axis=0), np.abs(self.values))
        floor = self._rms[0]
        if np.ptp(level):
            cubes = np.array([k[i], k[j], k[m]]) ** 3
            pairs = np.array([level[j] * level[m], level[i] * level[m], level[i] * level[j]])
            natural = np.sum(cubes * pairs, axis=0) / np.sum(cubes, axis=0)
            floor = floor * np.minimum(1, natural / (self._regions[0] * natural).sum())
        scale = np.maximum(size, floor)
        self._allowed = _CORNER_ALLOWANCE * scale

    def _rms_of(self, values: Array) -> Array:
        return self._unit * np.sqrt(np.einsum("ij,j", self._regions, (values / self._unit) ** 2))

    def measure(self, errors: Array) -> float:
        """The error, from absolute errors at `indices`."""
        rms = self._rms_of(errors) / self._rms
        return float(max(rms.max(), np.max(np.abs(errors) / self._allowed)))

    def compare(self, values: Array) -> float:
        """The error of other values on the same grid."""
        return self.measure(values[self.indices] - self.values)


def probe_wavenumbers(k_min: float, k_max: float, nodes: int) -> Array:
    """Sides, off the nodes, whose triangles reach the bulk, the folded edge and every corner."""
    bulk = k_max * np.array([0.23, 0.36, 0.5, 0.64, 0.77, 0.9, 1.0])
    count = max(3, math.ceil(math.log(k_max / k_min) * 0.9), min((nodes - 12) // 3, 48))
    spread = k_min * (k_max / k_min) ** ((np.arange(count) + 0.382) / (count + 1.5))
    k = np.concatenate([[k_min, 2 * k_min], spread, bulk])
    return np.unique(k[(k >= k_min) & (k <= k_max)])


@dataclass(frozen=True)
class Truncation:
    """The error from having finitely many nodes."""

    error: float
    decay: float  # the factor by which one more node shrinks it


def truncation(shape: NodalShape) -> Truncation:
    """Read from the last Chebyshev coefficients, which see every part of the range."""
    count = shape._nodes.count
    chosen = np.unique(np.linspace(0, count - 1, min(count, _MOST_SAMPLES)).round().astype(int))
    k = shape._nodes.k[chosen]
    factor = shape._factor(k[:, None, None], k[:, None], k)
    yardstick = Yardstick(
        k, shape._tensor[np.ix_(chosen, chosen, chosen)] * factor, shape._nodes.level(k)
    )
    i, j, m = yardstick.indices
    factor = factor[i, j, m]

    gap = max(3, count // 12)
    weights = shape._nodes.weights[chosen]

    def size(terms: Array) -> float:
        first, second, third = (
            terms[j, m] * weights[i],
            terms[i, m] * weights[j],
            terms[i, j] * weights[m],
        )
        return yardstick.measure(factor * np.hypot(np.hypot(first, second), third))

    now, before = map(size, shape._terms_up_to(count - 1, count - 1 - gap)[:, chosen][:, :, chosen])
    decay = min(0.97, max(0.3, (now / (before + 1e-300)) ** (1 / gap)))
    return Truncation(now * 1.5 * decay, decay)
