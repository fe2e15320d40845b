"""Lines through the equilateral, folded and squeezed limits."""

from typing import TYPE_CHECKING

import numpy as np

from ..modal.expansion import AnyShape
from ..result import Result
from .canvas import chosen_axes
from .scales import scale_k, scale_lines
from .sources import chosen_quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1500


def limits(source: AnyShape, *, quantity: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the triangles (k, k, k), (k, k/2, k/2) and (k, k, k_min) against k.

    The last starts as equilateral, and is squeezed only where k is far above `k_min`.

    Parameters
    ----------
    source : Result or Expansion
        The bispectrum.
    quantity : {"fnl", "shape"}, optional
        The default is fnl for a result, and S for an expansion.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    if quantity is None:
        quantity = "fnl" if isinstance(source, Result) else "shape"
    function, label = chosen_quantity(source, quantity)
    (axes,) = chosen_axes(ax)
    k_min, k_max = source.k_min, source.k_max
    k = np.geomspace(k_min, k_max, _POINTS)
    lines = [("equilateral", "-", k, function(k, k, k))]
    if k_max > 2 * k_min:
        long = np.geomspace(2 * k_min, k_max, _POINTS)
        lines.append(("folded", "--", long, function(long, long / 2, long / 2)))
    lines.append(("squeezed", "-.", k, function(k, k, np.array(k_min))))
    for name, style, where, values in lines:
        axes.plot(where, values, style, label=name, linewidth=1.1)
    axes.set_ymargin(0.17)  # room for the legend
    scale_k(axes, k_min, k_max, "longest side $k$")
    scale_lines(axes, np.array([values for *_, values in lines]), label)
    axes.legend(
        loc="upper center",
        ncols=3,
        fontsize="small",
        columnspacing=0.7,
        handlelength=1.3,
        handletextpad=0.4,
    )
    return axes
