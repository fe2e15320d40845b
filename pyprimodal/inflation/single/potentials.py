"""A potential that is no formula, as the formula machine looks it up."""

import numpy as np

from ...support.piecewise import Piecewise
from .function_potential import FrozenPotential, FunctionPotential
from .table_potential import TablePotential

NumericPotential = TablePotential | FunctionPotential | FrozenPotential

_PANELS_A_STEP = 8.0  # of the table, which one panel of the background may cover


def machine_table(curve: Piecewise) -> Piecewise:
    """V and its slope, with the inverse of the largest safe step in phi.

    That step shrinks on the way to a narrow panel, so that the background cannot jump over it.
    """
    low, high = curve.edges[:-1], curve.edges[1:]
    reach = _PANELS_A_STEP * (high - low)
    ahead = np.minimum.accumulate((reach + low)[::-1])[::-1] - low
    behind = np.minimum.accumulate(reach - high) + high
    rate = np.zeros_like(curve.series[:, :1])
    rate[:, 0, 0] = 2 / np.minimum(ahead, behind)
    return Piecewise(curve.edges, np.hstack([curve.series, rate]))
