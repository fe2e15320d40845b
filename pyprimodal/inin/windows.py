"""Smooth steps in x = k |tau_s|, which stand in for the i-epsilon prescription."""

from functools import lru_cache

import numpy as np

from ..support.piecewise import Piecewise, integral_to_end, lobatto_points, spread

# These hold the step to rounding, as the vertices magnify its error by the cube of the depth.
_PANELS, _POINTS = 12, 13


@lru_cache(maxsize=64)
def _unit_step(strength: float) -> Piecewise:
    edges = np.linspace(0.0, 1.0, _PANELS + 1)
    x = spread(edges[:-1], edges[1:], lobatto_points(_POINTS))
    bump = np.i0(2 * strength * np.sqrt(np.abs(x * (1 - x))))
    step = integral_to_end(edges, bump)
    return Piecewise.from_lobatto(edges, step[None] / step[0, 0])


def kaiser_step(strength: float, start: float, bandwidth: float) -> Piecewise:
    """The shortest fall from 1 to 0 whose spectrum is below exp(-strength) above `bandwidth`.

    It is the integral of a Kaiser window, and takes 2 * strength / bandwidth from `start`.
    """
    unit = _unit_step(strength)
    return Piecewise(start + unit.edges * 2 * strength / bandwidth, unit.series)
