"""Shapes that hold no table, so that each triangle costs a time integral."""

import math
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from ..support.wrapper import inner
from .expansion import Shape
from .sampling import ShapeFunction
from .separable import SeparableShape

_WIDE = 1e6  # a narrower range wastes few of a quadrature's points
_STEP = 1.5  # in ln k; P grows no faster than about k^5, so the margins below cover a peak between
# The shares of the squared norms, of two shapes and of their difference, that may be left out.
_NEGLIGIBLE = np.array([1e-10, 1e-10, 1e-6])


@runtime_checkable
class Costly(Protocol):
    """The values of such a shape."""

    def seconds_a_triangle(self, k: float) -> float:
        """About how long one takes whose longest side is k, and is new."""

    def quick_table(self, k_min: float, k_max: float) -> SeparableShape | None:
        """A table of this part of the range, unless it would be large."""


def costly_values(shape: object) -> Costly | None:
    """What lies behind a public shape, if that is no table."""
    values = inner(shape).values if isinstance(shape, Shape) else None
    return values if isinstance(values, Costly) else None


def least_that_counts(shapes: Sequence[ShapeFunction], k_min: float, k_max: float) -> float:
    """The shortest side that adds to the norms of two shapes, or of their difference.

    Far below a peak of P, many decades add nothing, and would take most of a quadrature's points.
    """
    if k_max < _WIDE * k_min:
        return k_min
    k = np.geomspace(k_min, k_max, math.ceil(math.log(k_max / k_min) / _STEP))
    short, long = np.triu_indices(len(k))
    first, second = (shape(k[long], k[long], k[short]) for shape in shapes)
    volume = (k[short] / k_max) ** 2 * k[long] / k_max  # for each ln k1 and ln k3
    parts = (each**2 * volume for each in (first, second, first - second))
    below = np.cumsum([np.bincount(short, part) for part in parts], axis=1)
    counts = np.any(below > _NEGLIGIBLE[:, None] * below[:, -1:], axis=0)
    return float(k[max(0, int(np.argmax(counts)) - 1)])
