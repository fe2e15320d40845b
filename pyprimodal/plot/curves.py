"""Curves of a result: its power spectrum, its three limits, and its convergence in a basis."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, one_of, whole_number
from ..result.result import Result
from ..shapes.basis import BASES as ALL_BASES
from ..shapes.basis import MAX_SIZE, SPLINE
from ..shapes.shape import Shape
from ..shapes.splines import DEGREE
from .canvas import (
    as_result,
    chosen_axes,
    chosen_quantity,
    name_model,
    require_matplotlib,
    require_shape,
    settings_of,
    with_unit,
)
from .resolution import line_points, mark_lines, resolved_line
from .scales import scale_curve, scale_k, scale_lines
from .sharing import MARKERS, draw_line, legend_text, model_colour, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BASES = ("P0", "P1", "P01ns", SPLINE)
SIZES = (5, 10, 15, 20, 30, 40, 50, 60)
_LEGEND_ROW = 0.2  # of the range of the values: the room that a row of the legend needs
_LEGEND = {"ncols": 3, "columnspacing": 0.7, "handlelength": 1.3, "handletextpad": 0.4}


def power(result: Result, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the dimensionless power spectrum of zeta against k.

    Parameters
    ----------
    result : Result
        An expansion holds no spectrum.
    label : str, optional
        The model's name in the legend. It gets one colour, so that several models can share `ax`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    result = as_result(result, "the power spectrum")
    (axes,) = chosen_axes(ax)
    _draw_lines(axes, result, "$k$", [(legend_text(label), "-", result.k_min, result.power)])
    scale_curve(axes, r"$\mathcal{P}_\zeta$")
    show_legend(axes)
    return axes


def limits(
    source: Shape,
    *,
    quantity: str | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the triangles (k, k, k), (k, k/2, k/2) and (k, k, k_min) against k.

    The last starts as equilateral, and is squeezed only where k is far above `k_min`.

    Parameters
    ----------
    source : Result or Expansion
        The bispectrum.
    quantity : {"fnl", "shape"}, optional
        The default is fnl for a result, and S for an expansion.
    label : str, optional
        The model's name in the legend. It gets one colour, so that several models can share `ax`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    if quantity is None:
        quantity = "fnl" if isinstance(source, Result) else "shape"
    function, symbol = chosen_quantity(source, quantity)
    (axes,) = chosen_axes(ax)
    k_min = source.k_min
    paths = [
        ("equilateral", "-", k_min, lambda k: function(k, k, k)),
        ("folded", "--", 2 * k_min, lambda k: function(k, k / 2, k / 2)),
        ("squeezed", "-.", k_min, lambda k: function(k, k, np.array(k_min))),
    ]
    _draw_lines(axes, source, "longest side $k$", paths, model_colour(axes, label))
    axes.set_ymargin(_legend_room(axes))
    scale_lines(axes, symbol)
    show_legend(axes, loc="upper center", **_LEGEND)
    return axes


def _legend_room(axes: Any) -> float:
    """The share of the range of the values that a legend across the axes takes."""
    return _LEGEND_ROW * math.ceil(len(axes.get_legend_handles_labels()[1]) / _LEGEND["ncols"])


def _draw_lines(
    axes: Any, source: Shape, side: str, paths: Sequence[Any], colour: Any = None
) -> None:
    """Draw each path of a name, a style, a first k and a function of k."""
    lines = []
    for name, style, start, along in paths:
        if start < source.k_max:
            lines.append(resolved_line(along, start, source.k_max, *line_points(source)))
            draw_line(axes, lines[-1].k, lines[-1].values, name, colour, {}, linestyle=style)
    mark_lines(axes, lines)
    scale_k(axes, with_unit(side, settings_of(source)))
    name_model(axes, settings_of(source))


def convergence(
    source: Shape,
    bases: str | Sequence[str] = BASES,
    sizes: Sequence[int] = SIZES,
    *,
    ns: float | None = None,
    fit: str = "cube",
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw what expansions lose of a shape, against the size of their basis.

    Solid lines have the measure of `Expansion.error`, and dashed ones that of `fnl_error`. Neither
    includes the source's own error, which a dotted line marks for a result.

    Parameters
    ----------
    source : Result or Expansion
        The shape to expand.
    bases : str or sequence of str
        The names of the bases.
    sizes : sequence of int
        The sizes to try. Splines start at 6, and get the best knots for each size.
    ns, fit
        As for `Result.expand`.
    label : str, optional
        The model's name in the legend. It gets one colour, so that several models can share `ax`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    require_shape(source)
    require_matplotlib()
    names = [one_of("basis", name, ALL_BASES) for name in np.ravel(bases).tolist()]
    tried = np.unique(sizes).tolist()
    if not names or not tried:
        raise InputError("Give at least one basis and one size.")
    for size in tried:
        whole_number("The size of a basis", size, 1, MAX_SIZE)
    lines = {}
    for name in names:
        # The largest comes first, as it refuses at once what no basis holds.
        used = [n for n in tried[::-1] if name != SPLINE or n > DEGREE or n == tried[-1]]
        steps = {n: source.expand(name, n, ns, fit)._errors.steps[-1] for n in used}
        lines[name] = {n: steps[n].misfit() for n in used[::-1]}
    if not lines[names[0]][tried[-1]].squares.any():
        raise InputError("The shape is zero on the tetrapyd.")

    (axes,) = chosen_axes(ax)
    colour = model_colour(axes, label)
    for name, lost in lines.items():
        marker = MARKERS[list(ALL_BASES).index(name) % len(MARKERS)]  # the same for every model
        style: dict[str, Any] = {"marker": marker, "markersize": 4}
        errors, of_fnl = ([m.rms(of_fnl=each) for m in lost.values()] for each in (False, True))
        own = draw_line(axes, list(lost), errors, name, colour, {}, **style).get_color()
        axes.plot(list(lost), of_fnl, "--", color=own, fillstyle="none", linewidth=1.1, **style)
    if isinstance(source, Result):
        floor = {"ls": ":", "color": "0.4", "transform": axes.get_yaxis_transform()}
        draw_line(axes, [0, 1], [source.error] * 2, "error of the result", colour, {}, **floor)
    axes.set(yscale="log", xlabel="size of the basis", ylabel="error (solid), fnl_error (dashed)")
    axes.locator_params(axis="x", integer=True)
    # The lines fill the axes, so the legend gets a strip of its own beneath them.
    axes.autoscale(axis="y")
    low, high = axes.get_ylim()
    axes.set_ylim(bottom=low * (low / high) ** (_legend_room(axes) - axes.margins()[1]))
    show_legend(axes, loc="lower center", **_LEGEND)
    name_model(axes, settings_of(source))
    return axes
