"""The power spectrum."""

from typing import TYPE_CHECKING

from ..result import Result
from .canvas import chosen_axes
from .naming import name_model, settings_of, with_unit
from .resolution import mark_lines, resolved_line
from .scales import scale_curve, scale_k
from .sources import as_result, line_points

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
