"""Whether a basis of some size can follow a shape's oscillation, judged from a few triangles."""

import math
from dataclasses import dataclass

import numpy as np

from ..support.piecewise import lobatto_points, lobatto_transform
from .basis import MAX_SIZE
from .quadrature import ShapeFunction

_POINTS, _RESOLVED_TERMS = 48, 36  # on a line of triangles; the later terms show any aliasing
_SHORTER, _MOST_LINES = 4.0, 7  # a line that they do not resolve is cut by this factor
_OTHER_SIDES = 0.6  # of k_max, so that the line runs through the bulk of the tetrapyd
_SHARE = 0.1  # of the rms of S, below which an oscillation does not count
_SMOOTH_TERMS = 4  # what a line takes with no oscillation, and what a wave's series overshoots by
_SPARE_SIZE = 10  # functions for the smooth part of a shape, and for the tail of a wave's series
_SMALLEST = 0.05  # of k_max: smaller triangles are 1e-4 of the tetrapyd


@dataclass(frozen=True)
class Oscillation:
    """The fastest oscillation that is a tenth or more of S, among a range's largest triangles."""

    k_min: float
    k_max: float
    rate: float  # radians for a unit of one side
    perimeter: float  # where that was measured

    @classmethod
    def of(cls, shape: ShapeFunction, k_min: float, k_max: float) -> "Oscillation":
        """Measure it on ever shorter lines of triangles, until one is resolved."""
        other = np.array(max(k_min, _OTHER_SIDES * k_max))
        length = min(k_max - k_min, k_max / 3)
        for _ in range(_MOST_LINES):
            values = shape(other, other, k_max - length * (1 - lobatto_points(_POINTS)) / 2)
            series = lobatto_transform(_POINTS) @ (values / (np.abs(values).max() or 1.0))
            series[0] *= math.sqrt(2)  # the other terms have a mean square of a half
            tails = np.sqrt(np.cumsum(series[::-1] ** 2))
            terms = int(np.count_nonzero(tails > _SHARE * tails[-1]))
            # A wave's Chebyshev series ends at half the radians that it turns through.
            rate, perimeter = 2 * max(0, terms - _SMOOTH_TERMS) / length, 2 * float(other) + k_max
            if terms <= _RESOLVED_TERMS:
                break
            length /= _SHORTER
        return cls(k_min, k_max, rate, perimeter)

    @property
    def least_size(self) -> int:
        """The terms in the wave's series. Smaller triangles, which are no slower, may need more."""
        return math.floor(self.rate * (self.k_max - self.k_min) / 2)

    def ample_size(self, k_min: float) -> int:
        """Enough polynomials from `k_min` up, even if the rate grows like a resonance's, as 1/K."""
        others = 2 * max(k_min, _SMALLEST * self.k_max)
        low, high = others + k_min, others + self.k_max
        terms = self.rate * self.perimeter * (high - low) / (2 * math.sqrt(low * high))
        return _SPARE_SIZE + math.ceil(terms)

    def complaint(self, size: int, least_k: float = 0.0) -> str:
        """Why `size` is too small, and what would do. No table reaches below `least_k`."""
        mends = []
        if least_k <= self.k_min and (ample := self.ample_size(self.k_min)) <= MAX_SIZE:
            mends.append(f"a size of about {ample}")
        for each in sorted({size, MAX_SIZE} if not mends else {size}):
            fitting = [
                k
                for k in lower_ends(self.k_min, self.k_max)
                if k >= least_k and self.ample_size(k) <= each
            ]
            if fitting:
                mends.append(f"size {each} on k from {fitting[0]:g} to {self.k_max:g}")
        return (
            f"The shape oscillates too fast for a basis of size {size}: from k = {self.k_min:g} "
            f"to {self.k_max:g}, each side takes it through about {self.least_size / math.pi:.0f} "
            f"periods or more. It would be held by {', or by '.join(mends) or 'a narrower range'}."
        )


def lower_ends(k_min: float, k_max: float) -> list[float]:
    """Round values that a range could start from instead, ascending to just below `k_max`."""
    widths = np.geomspace(math.log(k_max / k_min), 2e-3, 60)[1:]
    ends = [float(f"{k_max * math.exp(-w):.{2 if w > 0.5 else 4}g}") for w in widths]
    return sorted({k for k in ends if k_min < k < k_max})
