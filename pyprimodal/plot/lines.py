"""Lines against k: the power spectrum, and the equilateral, folded and squeezed limits."""

from typing import TYPE_CHECKING

import numpy as np

from ..result.result import Result
from ..shapes.shape import Shape
from .canvas import (
    as_result,
    chosen_axes,
    chosen_quantity,
    line_points,
    name_model,
    settings_of,
    with_unit,
)
from .resolution import mark_lines, resolved_line
from .scales import scale_curve, scale_k, scale_lines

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
    line = resolved_line(result.power, result.k_min, result.k_max, *line_points(result))
    axes.plot(line.k, line.values, linewidth=1.1)
    mark_lines(axes, [line])
    scale_k(axes, result.k_min, result.k_max, with_unit("$k$", settings_of(result)))
    name_model(axes, settings_of(result))
    scale_curve(axes, line.values, r"$\mathcal{P}_\zeta$")
    return axes


if TYPE_CHECKING:
    from matplotlib.axes import Axes


def limits(source: Shape, *, quantity: str | None = None, ax: "Axes | None" = None) -> "Axes":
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
