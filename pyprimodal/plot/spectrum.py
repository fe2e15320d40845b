"""The power spectrum."""

from typing import TYPE_CHECKING

import numpy as np

from ..result import Result
from .canvas import chosen_axes
from .scales import scale_curve, scale_k
from .sources import as_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def power(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the dimensionless power spectrum of zeta against k.

    Parameters
    ----------
    result : Result
        An expansion holds no spectrum.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    result = as_result(result, "the power spectrum")
    (axes,) = chosen_axes(ax)
    k = np.geomspace(result.k_min, result.k_max, 3000)
    values = result.power(k)
    axes.plot(k, values, linewidth=1.1)
    scale_k(axes, result.k_min, result.k_max, "$k$")
    scale_curve(axes, values, r"$\mathcal{P}_\zeta$")
    return axes
