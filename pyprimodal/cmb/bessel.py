"""Tables of spherical Bessel functions, for orders in the thousands."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..support.piecewise import Piecewise, lobatto_points, spread

_WIDTH, _POINTS = 16.0, 26  # a panel spans 2.5 waves, with ten points for each
# Below its turning point j_l dies like an Airy function, on a scale of l^(1/3) in x. It is taken
# as zero this many scales below, less a margin for low orders.
_DECAY_SCALES, _MARGIN = 9, 5


def bessel_tables(orders: Sequence[int], x_max: float) -> Iterator[tuple[float, Piecewise]]:
    """For each ascending order, the x below which j_l is negligible, and j_l up to `x_max`.

    One recurrence climbs through all the orders. It is unstable below the turning point x = l, so
    SciPy, which is slow at high order, fills that narrow strip.
    """
    from scipy.special import spherical_jn

    edges = _WIDTH * np.arange(math.ceil(x_max / _WIDTH) + 2)
    x = spread(edges[:-1], edges[1:], lobatto_points(_POINTS)).ravel()
    inverse = 1 / np.maximum(x, 1.0)
    order, lower, current = 0, np.cos(x) * inverse, np.sin(x) * inverse
    for wanted in orders:
        while order < wanted:
            lower, current = current, (2 * order + 1) * inverse * current - lower
            order += 1
            current[: np.searchsorted(x, order)] = 0.0
        onset = max(0.0, wanted - _DECAY_SCALES * wanted ** (1 / 3) - _MARGIN)
        strip = slice(*np.searchsorted(x, [onset, wanted + 1]))
        values = current.copy()
        values[strip] = spherical_jn(wanted, x[strip])
        yield onset, Piecewise.from_lobatto(edges, values.reshape(1, -1, _POINTS))
