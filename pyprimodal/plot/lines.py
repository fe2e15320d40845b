"""Lines through the equilateral, folded and squeezed limits."""

from typing import TYPE_CHECKING

import numpy as np

from ..modal.expansion import AnyShape
from ..result import Result
from .canvas import chosen_axes
from .naming import name_model, settings_of, with_unit
from .resolution import mark_lines, resolved_line
from .scales import scale_k, scale_lines
from .sources import chosen_quantity, line_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    paths = [
        ("equilateral", "-", k_min, lambda k: function(k, k, k)),
        ("folded", "--", 2 * k_min, lambda k: function(k, k / 2, k / 2)),
        ("squeezed", "-.", k_min, lambda k: function(k, k, np.array(k_min))),
    ]
    lines = []
    for name, style, start, along in paths:
        if start < k_max:
            lines.append(resolved_line(along, start, k_max, *line_points(source)))
            axes.plot(lines[-1].k, lines[-1].values, style, label=name, linewidth=1.1)
    mark_lines(axes, lines)
    axes.set_ymargin(0.17)  # room for the legend
    scale_k(axes, k_min, k_max, with_unit("longest side $k$", settings_of(source)))
    name_model(axes, settings_of(source))
    scale_lines(axes, [line.values for line in lines], label)
    axes.legend(
        loc="upper center",
        ncols=3,
        fontsize="small",
        columnspacing=0.7,
        handlelength=1.3,
        handletextpad=0.4,
    )
    return axes
