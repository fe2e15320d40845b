"""Triangles in colour: the k1 = k2 slice of the tetrapyd, and the solid cut open along it."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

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
from .resolution import is_costly, mark_slice, slice_points, tile_count
from .scales import add_colour_bar, colours_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE = 1e4  # beyond this k_max / k_min, linear axes would hide most of the range
_UNPHYSICAL = "0.72"  # a grey, which no colour scale has
_ELEVATION, _AZIMUTH = 24.0, -62.0  # in degrees: this view faces the cut
_ROUNDING = 1e-12
_STEPS_A_TILE = 4  # of a lattice, which then moves a tile's centre by an eighth of it at most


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
    # The white gaps show the line on dark colours, where an equilateral shape puts it.
    axes.plot([k_min, k_max], [k_min, k_max], ":", color="0.2", gapcolor="w", linewidth=0.8)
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


def tetrapyd(source: Shape, *, quantity: str = "shape", ax: "Axes | None" = None) -> "Axes":
    """Colour the tetrapyd, cut open along k1 = k2.

    The half that is cut away is the mirror image of the half that is drawn.

    Parameters
    ----------
    source, quantity
        As for `slice`.
    ax : Axes3D, optional
        Where to draw: axes made with ``projection="3d"``. The default is a new figure.
    """
    function, label = chosen_quantity(source, quantity)
    (axes,) = chosen_axes(ax, solid=True)
    from mpl_toolkits.mplot3d import art3d  # type: ignore[import-untyped]

    k_min, k_max = source.k_min, source.k_max
    half = faces(k_min / k_max)
    count = tile_count(source)
    patches = [k_max * tiles(face, count) for face in half]
    centres = [np.clip(patch.mean(axis=2), k_min, k_max) for patch in patches]
    if is_costly(source):  # Sides on one lattice need few modes.
        step = (k_max - k_min) / (_STEPS_A_TILE * count)
        centres = [np.minimum(k_min + step * np.round((k - k_min) / step), k_max) for k in centres]
    values = np.concatenate([function(*np.moveaxis(k, -1, 0)).ravel() for k in centres])
    shortest = np.concatenate([k.min(axis=-1).ravel() for k in centres])

    colours = colours_for(values, shortest, saturate=True)
    k = k_min + (k_max - k_min) * (np.arange(count) + 0.5) / count  # as the tiles' centres lie
    k1, k3 = np.broadcast_arrays(np.maximum(k, k[:, None] / 2), k[:, None])
    mark_slice(axes, function, k1, k3, function(k1, k1, k3), colours["norm"])

    surface = art3d.Poly3DCollection(
        np.concatenate([patch.reshape(-1, 4, 3) for patch in patches]),
        array=values,
        linewidths=0,
        antialiased=False,  # or the seams between tiles show
        rasterized=True,
        **colours,
    )
    axes.add_collection3d(surface)
    # Matplotlib hides no lines, so only the edges that the first view shows are drawn.
    axes.computed_zorder = False
    front = [face for face in half if _faces_viewer(face, np.vstack(half).mean(axis=0))]
    loops = [k_max * np.vstack([face, face[:1]]) for face in front]
    axes.add_collection3d(art3d.Line3DCollection(loops, linewidths=0.6, color="0.2", zorder=2))
    _frame(axes, k_min, k_max)
    settings = settings_of(source)
    axes.set_xlabel(with_unit("$k_1$", settings), labelpad=4)  # once, as all three share it
    name_model(axes, settings)
    add_colour_bar(axes, surface, label, shrink=0.75, pad=0.04)
    return axes


def _faces_viewer(face: Array, inside: Array) -> bool:
    up, around = np.radians([_ELEVATION, _AZIMUTH])
    viewer = [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
    normal = np.cross(face[1] - face[0], face[2] - face[0])
    return bool((normal @ viewer) * (normal @ (face[0] - inside)) > 0)


def _frame(axes: Any, k_min: float, k_max: float) -> None:
    from matplotlib.ticker import MaxNLocator

    ends = (k_min, k_max)
    axes.set(xlim=ends, ylim=ends, zlim=ends)
    axes.set_proj_type("ortho")
    axes.view_init(_ELEVATION, _AZIMUTH)
    axes.set_box_aspect((1, 1, 1), zoom=0.9)
    axes.grid(False)
    axes.tick_params(pad=-1)
    axes.tick_params(axis="z", pad=3)
    for number, axis in enumerate((axes.xaxis, axes.yaxis, axes.zaxis), 1):
        axis.set_pane_color((0.8, 0.8, 0.8))  # unlike any colour of the scales
        axis.set_rotate_label(False)
        axis.set_label_text(f"$k_{number}$")
        axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 3, 5, 10], prune="lower"))
        axis.labelpad = 5 if axis is axes.zaxis else 0
    axes.zaxis.set_ticks_position("lower")
    axes.zaxis.set_label_position("lower")
    # Matplotlib's layouts overlook the labels of 3D axes, so a blank text keeps room for them.
    axes.text2D(-0.18, 0.5, " ", transform=axes.transAxes)


def faces(low: float) -> list[Array]:
    """The corners of each face in turn, of the half with k1 <= k2 and sides from `low` to 1."""
    from scipy.spatial import HalfspaceIntersection

    low, unit = round(low, 9), np.eye(3)  # or a face could be no wider than rounding
    normals = np.vstack([unit, -unit, 2 * unit - 1, [[1, -1, 0]]])
    bounds = np.append(np.repeat([1, -low, 0], 3), 0)  # normals @ k <= bounds
    inside = low + (1 - low) * np.array([0.6, 0.8, 0.7])
    corners = HalfspaceIntersection(np.column_stack([normals, -bounds]), inside).intersections
    found = []
    for normal, bound in zip(normals, bounds, strict=True):
        face = corners[np.abs(corners @ normal - bound) <= _ROUNDING]
        if len(face) >= 3:
            spokes = face - face.mean(axis=0)
            turn = np.cross(spokes[0], spokes) @ normal
            found.append(face[np.argsort(np.arctan2(turn, spokes @ spokes[0]))])
    return found


def tiles(face: Array, count: int) -> Array:
    """Quadrilaterals that cover a face, about `count` to the range of k: (rows, columns, 4, 3).

    One side is constant along a row, which makes a separable shape cheap to evaluate.
    """
    extents = np.ptp(face, axis=0)
    axis = 2 if extents[2] > _ROUNDING else 1
    across = int(np.argmax(extents[:axis]))
    per_length = count / (1 - face.min())
    low, high = face[:, axis].min(), face[:, axis].max()
    steps = np.linspace(low, high, math.ceil(per_length * extents[axis]) + 1)
    levels = np.unique(np.append(steps, face[:, axis]).round(13))

    # A row runs between the outermost two points at which its level cuts the edges.
    edges = np.roll(face, 1, axis=0) - face
    start, step = (each[np.abs(edges[:, axis]) > _ROUNDING] for each in (face, edges))
    rise = levels[:, None] - start[:, axis]
    cuts = start + (rise / step[:, axis])[..., None] * step
    is_past = np.abs(rise - step[:, axis] / 2) > np.abs(step[:, axis]) / 2 + _ROUNDING
    places, rows = np.ma.array(cuts[..., across], mask=is_past), np.arange(len(levels))
    left, right = cuts[rows, places.argmin(axis=1)], cuts[rows, places.argmax(axis=1)]
    grid = np.linspace(left, right, math.ceil(per_length * np.abs(right - left).max()) + 1, axis=1)
    grid[..., axis] = levels[:, None]
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2)
