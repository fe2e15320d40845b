"""The k1 = k2 slice of the tetrapyd."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..shapes.measures import shared_range
from ..shapes.quadrature import ShapeFunction, Tetrapyd
from ..shapes.shape import Shape
from ..support.wavenumbers import Array
from .canvas import (
    chosen_axes,
    chosen_quantity,
    name_model,
    require_shape,
    settings_of,
    with_unit,
)
from .resolution import is_costly, mark_slice, slice_points
from .scales import add_colour_bar, colours_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE = 1e4  # beyond this k_max / k_min, linear axes would hide most of the range
_UNPHYSICAL = "0.72"  # a grey, which no colour scale has


def slice(
    source: Shape,
    *,
    quantity: str = "shape",
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Colour the triangles with k1 = k2.

    Folded triangles lie on the left edge, equilateral ones on the dotted diagonal, and squeezed
    ones along the bottom. The grey corner, where k3 > k1 + k2, holds no triangles. The colours turn
    logarithmic if a few triangles dwarf the rest.

    Parameters
    ----------
    source : Result or Expansion
        The bispectrum.
    quantity : {"shape", "fnl"}
        S, or the reduced fnl, which needs a result.
    log : bool, optional
        Whether the axes are logarithmic. By default they are if ``k_max / k_min > 1e4``.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    function, label = chosen_quantity(source, quantity)
    (axes,) = chosen_axes(ax)
    draw_slice(axes, function, source.k_min, source.k_max, label, [source], log=log)
    return axes


def residual(
    expansion: Shape,
    reference: Shape,
    *,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Colour the triangles with k1 = k2 by the difference of two shapes.

    Parameters
    ----------
    expansion, reference : Result or Expansion
        The second is taken from the first, on the range that they share. The unit is the rms of
        the second on the tetrapyd.
    log, ax
        As for `slice`.
    """
    require_shape(expansion)
    require_shape(reference)
    ends = shared_range((expansion, reference), None)
    rms = Tetrapyd(*ends, order=10 if is_costly(reference) else 32).rms(reference.shape)
    if not rms:
        raise InputError("The reference shape is zero on the tetrapyd.")
    (axes,) = chosen_axes(ax)

    def difference(k1: Array, k2: Array, k3: Array) -> Array:
        return (expansion.shape(k1, k2, k3) - reference.shape(k1, k2, k3)) / rms

    # The colours do not saturate, as the worst error is what one looks for.
    label = r"$\Delta S \,/\, S_\mathrm{rms}$"
    draw_slice(axes, difference, *ends, label, [reference, expansion], log=log, saturate=False)
    return axes


def draw_slice(
    axes: "Axes",
    function: ShapeFunction,
    k_min: float,
    k_max: float,
    label: str,
    sources: Sequence[Shape],
    *,
    log: bool | None = None,
    saturate: bool = True,
) -> None:
    """Colour the slice by ``function(k1, k1, k3)`` of some `sources`. The first names the model."""
    log = k_max > _WIDE * k_min if log is None else log
    points, settings = slice_points(*sources), settings_of(sources[0])
    # Even on linear axes the rows crowd towards k_min, where a local shape grows like 1 / k3.
    rows = np.linspace(np.sqrt(k_min), np.sqrt(k_max), points) ** 2
    rows = np.geomspace(k_min, k_max, points) if log else np.clip(rows, k_min, k_max)
    edge = np.maximum(rows / 2, k_min)
    spaced = np.geomspace if log else np.linspace
    if is_costly(*sources):  # All the rows share their columns, so that few modes are needed.
        k1 = np.maximum(spaced(k_min, k_max, points), edge[:, None])
    else:
        k1 = spaced(edge, k_max, points, axis=1)
    k3 = np.broadcast_to(rows[:, None], k1.shape)
    values = function(k1, k1, k3)

    # On logarithmic axes the squeezed triangles fill the picture, so they keep their colours.
    colours = colours_for(values, k3, saturate=saturate and not log)
    mesh = axes.pcolormesh(k1, k3, values, shading="gouraud", rasterized=True, **colours)
    axes.plot(edge, rows, color="0.3", linewidth=0.8)
    axes.plot([k_min, k_max], [k_min, k_max], ":", color="0.3", linewidth=0.8)
    scale, ends = "log" if log else "linear", (k_min, k_max)
    axes.set(xscale=scale, yscale=scale, xlim=ends, ylim=ends)
    mark_slice(axes, function, k1, k3, values, mesh.norm)
    axes.set_xlabel(with_unit("$k_1 = k_2$", settings))
    axes.set_ylabel(with_unit("$k_3$", settings))
    axes.set_facecolor(_UNPHYSICAL)
    if k_max > 4 * k_min:  # otherwise the corner is too small for the words
        axes.text(0.02, 0.98, "not a\ntriangle", transform=axes.transAxes, va="top", size="x-small")
    name_model(axes, settings)
    if not log:
        axes.locator_params(nbins=5)
    add_colour_bar(axes, mesh, label)
