"""What "the error" of a shape means, where to probe it, and what interpolation adds to it."""

import math
from dataclasses import dataclass

import numpy as np

from ..modal.nodal import NodalShape
from ..support.wavenumbers import Array

_BULK = 0.2  # of k_max: the least side of a triangle in the bulk
_WORST_ALLOWANCE = 30.0  # the worst triangle may be off by this many times the rms error
_NEAR_ZERO = 1e-4  # of a neighbouring |S|: the least scale where S passes through zero
_CLOSES = 1 + 1e-6  # lets a folded triangle close despite rounding

# Sides, over k_max, that fill the bulk and hold two folded triangles.
_BULK_PROBES = np.array([0.23, 0.36, 0.5, 0.64, 0.77, 0.9, 1.0])
_PROBES_PER_EFOLD = 0.9  # for a smooth shape
_SMOOTH_NODES, _NODES_PER_PROBE = 12, 3  # a shape with more nodes than these gets more probes
_MOST_SAMPLES = 48  # sides at which an error is measured, so that measuring stays cheap
_GOLDEN_OFFSET = 0.382  # keeps the probes off the nodes, and out of step with any oscillation

_TAIL_MARGIN = 1.5  # the coefficients after the last add up to more than the first of them
_FASTEST_DECAY, _SLOWEST_DECAY = 0.3, 0.97  # per node; a measured rate outside these is noise
_LEAST_GAP, _GAPS_IN_A_SERIES = 3, 12  # between the two orders from which the decay is measured


class ErrorMeasure:
    """Measures errors against reference values, at the physical triangles of a product grid.

    The error is the largest of three: the rms error over the rms of S, in the bulk and on the
    whole tetrapyd, and a thirtieth of the worst error over max(|S|, the bulk's rms). Where the
    `level` of P is below the bulk's, that rms is scaled down like P^2, so that fnl is right too.
    """

    def __init__(self, k: Array, values: Array, level: Array) -> None:
        k1, k2, k3 = k[:, None, None], k[:, None], k
        self.indices = i, j, m = np.nonzero((k1 >= k2) & (k2 >= k3) & (k1 <= (k2 + k3) * _CLOSES))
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
        self._allowed = _WORST_ALLOWANCE * np.maximum(size, floor)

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
    for_range = math.ceil(math.log(k_max / k_min) * _PROBES_PER_EFOLD)
    count = max(3, for_range, min((nodes - _SMOOTH_NODES) // _NODES_PER_PROBE, _MOST_SAMPLES))
    # The last of these stay short of k_max, where the bulk's probes take over.
    spread = k_min * (k_max / k_min) ** ((np.arange(count) + _GOLDEN_OFFSET) / (count + 1.5))
    k = np.concatenate([[k_min, 2 * k_min], spread, k_max * _BULK_PROBES])
    return np.unique(k[(k >= k_min) & (k <= k_max)])


@dataclass(frozen=True)
class Truncation:
    """The error from having finitely many nodes."""

    error: float
    decay: float  # the factor by which one more node shrinks it


def truncation(shape: NodalShape) -> Truncation:
    """Read from the last Chebyshev coefficients, which see every part of the range."""
    nodes, count = shape.nodes, shape.nodes.count
    chosen = np.unique(np.linspace(0, count - 1, min(count, _MOST_SAMPLES)).round().astype(int))
    k = nodes.k[chosen]
    factor = shape.factor(k[:, None, None], k[:, None], k)
    errors = ErrorMeasure(k, shape.tensor[np.ix_(chosen, chosen, chosen)] * factor, nodes.level(k))
    i, j, m = errors.indices
    factor, weights = factor[i, j, m], nodes.weights[chosen]

    def size(terms: Array) -> float:
        first, second, third = (
            terms[j, m] * weights[i],
            terms[i, m] * weights[j],
            terms[i, j] * weights[m],
        )
        return errors.measure(factor * np.hypot(np.hypot(first, second), third))

    gap = max(_LEAST_GAP, count // _GAPS_IN_A_SERIES)
    now, before = map(size, shape.terms_up_to(count - 1, count - 1 - gap)[:, chosen][:, :, chosen])
    decay = min(_SLOWEST_DECAY, max(_FASTEST_DECAY, (now / (before + 1e-300)) ** (1 / gap)))
    return Truncation(now * _TAIL_MARGIN * decay, decay)
