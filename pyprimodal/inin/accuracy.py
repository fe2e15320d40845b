"""What "the error" of a shape means, where to probe it, and what interpolation adds to it.

For an error dS on the physical triangles, with <.> the mean over a region's volume,

    error = max( sqrt(<dS^2> / <S^2>) in the bulk and on the whole tetrapyd,
                 |dS| / (30 max(|S|, floor)) at the worst triangle ).

The floor is the bulk's rms of S. Where P is below the bulk's, the floor is scaled down like
P1 P2 P3 sum(k_i^3 / P_i) / sum(k_i^3), which is S at a fixed fnl, so that fnl is right too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import warn_caller
from ..shapes.tables import NodalShape
from ..support.cache import cached, kept
from ..support.wavenumbers import BULK, CLOSES, Array

PROBE_MARGIN = 1.5  # the probes are few, and the run that checks them is not exact

_WORST_ALLOWANCE = 30.0  # the worst triangle may be off by this many times the rms error
_NEAR_ZERO = 1e-4  # of a neighbouring |S|: the least scale where S passes through zero

# Sides, over k_max, that fill the bulk and hold two folded triangles.
_BULK_PROBES = np.array([0.23, 0.36, 0.5, 0.64, 0.77, 0.9, 1.0])
_PROBES_PER_EFOLD = 0.9  # for a smooth shape
_SMOOTH_NODES, _NODES_PER_PROBE = 12, 3  # a shape with more nodes than these gets more probes
_MOST_SAMPLES = 48  # sides at which an error is measured, so that measuring stays cheap
_GOLDEN_OFFSET = 0.382  # keeps the probes off the nodes, and out of step with any oscillation

_TAIL_MARGIN = 1.5  # the coefficients after the last add up to more than the first of them
_FASTEST_DECAY, _SLOWEST_DECAY = 0.3, 0.97  # per node; a measured rate outside these is noise
_LEAST_GAP, _GAPS_IN_A_SERIES = 3, 12  # between the two orders from which the decay is measured


class ErrorBound(NamedTuple):
    """An estimated relative error, with sentences that give its cause and its mend."""

    error: float
    advice: str

    def warn_if_above(self, tol: float, what: str) -> None:
        """Warn if the quantity that `what` names misses `tol`."""
        if not self.error <= tol:
            warn_caller(
                f"The estimated error of {what} is {self.error:.1e}, above tol = {tol:g}. "
                f"{self.advice}"
            )


class _Triangles(NamedTuple):
    """The physical triangles of a product grid. In a scan, every point has the same ones."""

    indices: NDArray[np.intp]  # (3, triangles), for descending sides
    places: NDArray[np.intp]  # in the flattened grid: of each, and of two of its neighbours
    sides: Array  # (3, 3, triangles): the three sides at those places
    regions: Array  # each one's share of the bulk's volume, and of the whole tetrapyd's
    cubes: Array  # each side's share of the sum of their cubes


def _listed_triangles(sides: tuple[float, ...]) -> _Triangles:
    k, last = np.array(sides), len(sides) - 1
    k1, k2, k3 = k[:, None, None], k[:, None], k
    i, j, m = indices = np.array(np.nonzero((k1 >= k2) & (k2 >= k3) & (k1 <= (k2 + k3) * CLOSES)))
    widths, cubes = np.gradient(k), k[indices] ** 3
    volume = widths[i] * widths[j] * widths[m] / (1.0 + (i == j)) / (1.0 + (j == m))
    regions = np.array([volume * (k[m] >= BULK * k[-1]), volume])
    near = np.minimum([(i, i + 1, i), (j, j + 1, j), (m, m, m + 1)], last)
    places = np.ravel_multi_index(tuple(near), (len(k),) * 3)
    shares = regions / regions.sum(axis=1)[:, None], cubes / cubes.sum(axis=0)
    return _Triangles(indices, places, k[near], *shares)


class ErrorMeasure:
    """Measures errors against reference values, at the physical triangles of a product grid.

    `level` is P at each k, up to a factor. Any `factor` of the sides multiplies the values.
    """

    def __init__(
        self, k: Array, values: Array, level: Array, factor: Callable[..., Array] | None = None
    ) -> None:
        sides = tuple(k.tolist())
        triangles = kept(("triangles", sides), lambda: _listed_triangles(sides))
        self.indices, self.sides = triangles.indices, triangles.sides[:, 0]
        self._regions, self._places = triangles.regions, triangles.places[0]
        found = values.take(triangles.places) * (factor(*triangles.sides) if factor else 1.0)
        self.values, sizes, signs = found[0], abs(found), np.signbit(found)
        self._unit = sizes[0].max()  # keeps the squares within range
        self._rms = self._rms_of(self.values)
        # Between two samples of opposite sign lies a zero, where the same error must pass too.
        crosses = (signs[1] != signs[0]) | (signs[2] != signs[0])
        size = np.where(crosses, _NEAR_ZERO * np.maximum(sizes[1], sizes[2]), sizes[0])
        floor = self._unit * self._rms[0]
        if level.min() < level.max():
            levels = level[self.indices]
            natural = levels.prod(axis=0) * (triangles.cubes / levels).sum(axis=0)
            floor = floor * np.minimum(1, natural / (self._regions[0] * natural).sum())
        self._allowed = _WORST_ALLOWANCE * np.maximum(size, floor)

    def _rms_of(self, values: Array) -> Array:
        return np.sqrt((self._regions * (values / self._unit) ** 2).sum(axis=1))

    def measure(self, errors: Array) -> float:
        """The error, from absolute errors at `indices`."""
        rms = self._rms_of(errors) / self._rms
        return float(max(rms.max(), (abs(errors) / self._allowed).max()))

    def compare(self, values: Array) -> float:
        """The error of other values on the same grid."""
        return self.measure(values.take(self._places) - self.values)


@cached(8)
def probe_wavenumbers(k_min: float, k_max: float, nodes: int) -> Array:
    """Sides, off the nodes, whose triangles reach the bulk, the folded edge and every corner."""
    for_range = math.ceil(math.log(k_max / k_min) * _PROBES_PER_EFOLD)
    count = max(3, for_range, min((nodes - _SMOOTH_NODES) // _NODES_PER_PROBE, _MOST_SAMPLES))
    # The last of these stay short of k_max, where the bulk's probes take over.
    spread = k_min * (k_max / k_min) ** ((np.arange(count) + _GOLDEN_OFFSET) / (count + 1.5))
    k = np.concatenate([[k_min, 2 * k_min], spread, k_max * _BULK_PROBES])
    return np.unique(k[(k >= k_min) & (k <= k_max)])


def truncation(shape: NodalShape) -> tuple[float, float]:
    """The error from having finitely many nodes, and the factor by which one more shrinks it.

    Both are read from the last Chebyshev coefficients, which see every part of the range.
    Those of an analytic function fall geometrically, and the first that is left out gives the size
    of the error (Trefethen, Approximation Theory and Approximation Practice, ch. 8). The last terms
    along a triangle's three sides are added in quadrature, and measured as an error of S. Their
    ratio to the terms some orders before gives the decay, which carries them one order on.
    """
    nodes, count = shape.nodes, shape.nodes.count
    k, weights, values, among = nodes.k, nodes.weights, shape.tensor, None
    if count > _MOST_SAMPLES:
        among = np.rint(np.linspace(0, count - 1, _MOST_SAMPLES)).astype(int)
        k, weights = k[among], weights[among]
        values = values[among[:, None], among].take(among, axis=2)
    errors = ErrorMeasure(k, values, nodes.level(k), shape.factor)

    gap = max(_LEAST_GAP, count // _GAPS_IN_A_SERIES)
    terms = shape.terms_up_to(count - 1, count - 1 - gap, among=among).reshape(2, -1)
    unit = terms.max() or 1.0  # keeps the squares within range
    # The terms along each side of a triangle lie at its other two sides.
    i, j, m = errors.indices
    lines = j * len(k) + m, i * len(k) + m, i * len(k) + j
    squares = ((terms / unit).take(lines, axis=1) * weights.take(errors.indices)) ** 2
    sizes = unit * shape.factor(*errors.sides) * np.sqrt(squares.sum(axis=1))
    now, before = map(errors.measure, sizes)
    decay = min(_SLOWEST_DECAY, max(_FASTEST_DECAY, (now / (before + 1e-300)) ** (1 / gap)))
    return now * _TAIL_MARGIN * decay, decay
