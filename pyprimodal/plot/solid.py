"""The tetrapyd in three dimensions."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..shapes.shape import Shape
from ..support.wavenumbers import Array
from .canvas import (
    chosen_axes,
    chosen_quantity,
    name_model,
    settings_of,
    with_unit,
)
from .resolution import is_costly, mark_slice, tile_count
from .scales import add_colour_bar, colours_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ELEVATION, _AZIMUTH = 24.0, -62.0  # in degrees: this view faces the cut
_ROUNDING = 1e-12
_STEPS_A_TILE = 4  # of a lattice, which then moves a tile's centre by an eighth of it at most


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
    half = faces(k_min / k_max, half=True)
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


def faces(low: float, *, half: bool = False) -> list[Array]:
    """The corners of each face in turn, for sides from `low` to 1. The half has k1 <= k2."""
    unit = np.eye(3)
    normals = np.vstack([unit, -unit, 2 * unit - 1, [[1, -1, 0]]])[: 9 + half]
    bounds = np.repeat([1, -low, 0, 0], 3)[: len(normals)]  # normals @ k <= bounds
    corners: list[Array] = []
    for three in map(list, itertools.combinations(range(len(normals)), 3)):
        if abs(np.linalg.det(normals[three])) > 0.5:
            point = np.linalg.solve(normals[three], bounds[three])
            is_new = all(np.abs(point - corner).max() > _ROUNDING for corner in corners)
            if is_new and np.all(normals @ point <= bounds + _ROUNDING):
                corners.append(point)
    found = []
    for normal, bound in zip(normals, bounds, strict=True):
        face = np.array([c for c in corners if abs(normal @ c - bound) <= _ROUNDING])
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

    ends = []
    edges = [
        (start, stop - start)
        for start, stop in zip(face, np.roll(face, 1, axis=0), strict=True)
        if abs(stop[axis] - start[axis]) > _ROUNDING
    ]
    for level in levels:
        cuts = [
            start + (level - start[axis]) / step[axis] * step
            for start, step in edges
            if abs(level - start[axis] - step[axis] / 2) <= abs(step[axis]) / 2 + _ROUNDING
        ]
        cuts.sort(key=lambda point: point[across])
        ends.append((cuts[0], cuts[-1]))
    left, right = np.swapaxes(ends, 0, 1)
    grid = np.linspace(left, right, math.ceil(per_length * np.abs(right - left).max()) + 1, axis=1)
    grid[..., axis] = levels[:, None]
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2)
