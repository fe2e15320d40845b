"""How many points a picture gets, and where they are too few for its oscillations.

Too few points make a fast oscillation look like a slow one. So values between the points are
compared with what the picture would show there.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..errors import warn_caller
from ..shapes.quadrature import ShapeFunction
from ..shapes.shape import Shape
from ..support.wavenumbers import Array

Mask = NDArray[np.bool_]

# The least and the most points along an axis. A shape with no table is costly, and gets fewer.
_LINE, _COSTLY_LINE = (1500, 48_000), (750, 6000)
_SLICE, _COSTLY_SLICE = (200, 400), (200, 300)  # about the pixels across a panel
_TILES = (90, 140)  # along an edge of the tetrapyd: fewer look coarse, and more draw slowly

# Probes lie off the middle of their intervals, or a period of half an interval would go unseen.
_JITTER = 0.12  # on a line, at random
_BETWEEN = 0.2**0.5  # on a slice, the same for all, so that they share their modes
# Misses as shares of the swing nearby. They mean about 10 and 5 points in a period of a line.
_ROUGH, _FALSE = 0.1, 0.3
_UNSEEN = 0.003  # of the size of a line: a smaller miss is thinner than the line
_NOISE = 1e-4  # of the values nearby: a smaller miss may be their own error
_NEARBY = 8  # intervals on each side
_MARGIN = 40  # points around an undersampled one, which close the gaps that chance leaves
_PROBE_STEP = 4  # of a slice's cells along each axis, one in this many is probed
_FALSE_IN_SLICE = 0.2  # of the swing nearby, which means about 3 points in a period
_UNSEEN_COLOUR = 0.02  # of the colour bar
_LEAST_SHARE = 0.005  # of a slice: less is a corner of a few pixels
_HATCH, _HATCH_COLOUR, _VEIL = "////", "0.45", (0.85, 0.85, 0.85, 0.6)


def is_costly(*sources: Shape) -> bool:
    """Whether any holds no table, so that each distinct side costs a mode."""
    return any(source._values.is_costly for source in sources)


def _detail(*sources: Shape) -> int:
    """The functions along a side, which bound how often the shapes can oscillate.

    Splines count as if all their knots were as close in ln k as the closest two.
    """
    every = [source._values for source in sources]
    gaps = [np.diff(np.log(k)) for v in every if (k := v.knots) is not None]
    return max([v.detail for v in every] + [int(each.sum() / each.min()) for each in gaps])


def line_points(source: Shape) -> tuple[int, int]:
    """How many points a line starts with, and how many it may have."""
    return _COSTLY_LINE if is_costly(source) else _LINE


def slice_points(*sources: Shape) -> int:
    """The points along an axis: three a function draw the fastest oscillation smoothly."""
    return int(np.clip(3 * _detail(*sources), *(_COSTLY_SLICE if is_costly(*sources) else _SLICE)))


def tile_count(source: Shape) -> int:
    """The tiles along an edge of the tetrapyd."""
    return int(np.clip(2 * _detail(source), *_TILES))


class Line(NamedTuple):
    """A function of k, and the points around which there are still too few."""

    k: Array
    values: Array
    undersampled: Mask


def resolved_line(
    function: Callable[[Array], Array], k_min: float, k_max: float, first: int, most: int
) -> Line:
    """Start with `first` points, and add more where the line wiggles, up to `most` in all."""
    k = np.geomspace(k_min, k_max, first)
    values, rough = function(k), np.ones(first - 1, dtype=bool)
    false, rng = rough, np.random.default_rng(0)
    while rough.any() and len(k) + rough.sum() <= most:
        at = np.flatnonzero(rough)
        between = 0.5 + _JITTER * rng.uniform(-1, 1, len(at))
        new_k = k[at] * (k[at + 1] / k[at]) ** between
        new = function(new_k)
        misses = np.zeros(len(k) - 1)
        misses[at] = np.abs(new - values[at] - between * np.diff(values)[at])
        nearby = _windows(values, _NEARBY)[:-1]
        size = np.abs(nearby).max(axis=1)
        misses[misses <= np.maximum(_UNSEEN * np.minimum(size, np.ptp(values)), _NOISE * size)] = 0
        # An aliased probe may agree by chance, but its neighbours will not all do so.
        rough, false = (
            np.repeat(_windows(misses > share * np.ptp(nearby, axis=1), 3).any(axis=1), 1 + rough)
            for share in (_ROUGH, _FALSE)
        )
        k, values = np.insert(k, at + 1, new_k), np.insert(values, at + 1, new)
    return Line(k, values, _windows(np.append(false, false[-1]), _MARGIN).sum(axis=1) > 0)


def mark_lines(axes: Any, lines: list[Line]) -> None:
    """Hatch the k at which any line is undersampled."""
    k = np.geomspace(min(line.k[0] for line in lines), max(line.k[-1] for line in lines), 200)
    counts = sum(np.histogram(line.k[line.undersampled], k)[0] for line in lines)
    ends = np.flatnonzero(np.diff(np.pad(np.asarray(counts) > 0, 1)))
    for low, high in k[ends].reshape(-1, 2):
        axes.axvspan(low, high, hatch=_HATCH, fc=_VEIL, ec=_HATCH_COLOUR, linewidth=0, zorder=3)
    if len(ends):
        _say_undersampled(axes, f"between k = {k[ends[0]]:.3g} and {k[ends[-1]]:.3g}")


def mark_slice(
    axes: Any, function: ShapeFunction, k1: Array, k3: Array, values: Array, norm: Any
) -> None:
    """Probe a grid of ``function(k1, k1, k3)``, and hatch where it is undersampled.

    `norm` turns the values into colours. Three dimensions take no hatching, and get only the note.
    """

    def between(grid: Array) -> Array:
        for _ in range(2):
            low, high = grid[:-1:_PROBE_STEP], grid[1::_PROBE_STEP]
            grid = (low + _BETWEEN * (high - low)).T
        return grid

    long, short, shown = between(k1), between(k3), between(values)
    found = function(long, long, short)
    nearby = sliding_window_view(np.pad(values, 2, mode="edge"), (6, 6))
    swing = np.ptp(nearby[::_PROBE_STEP, ::_PROBE_STEP], axis=(2, 3))
    is_seen = np.abs(np.asarray(norm(found)) - np.asarray(norm(shown))) > _UNSEEN_COLOUR
    false = is_seen & (np.abs(found - shown) > _FALSE_IN_SLICE * swing)
    # An aliased probe may agree by chance, and a lone miss is only a sharp edge.
    false = sliding_window_view(np.pad(false, 2), (5, 5)).sum(axis=(2, 3)) >= 4
    log = axes.get_xscale() == "log"
    area = between(np.gradient(k1, axis=1) * np.gradient(k3, axis=0) / (k1 * k3 if log else 1))
    share = float(area[false].sum() / area.sum())
    if share > _LEAST_SHARE and axes.name == "3d":
        _say_undersampled(axes, f"on {share:.0%} of the cut", f"undersampled on {share:.0%}")
    elif share > _LEAST_SHARE:
        drawn = axes.contourf(long, short, 1.0 * false, [0.5, 2], colors=[_VEIL], hatches=[_HATCH])
        drawn.set(edgecolor=_HATCH_COLOUR, linewidth=0)
        _say_undersampled(axes, f"on {share:.0%} of the slice")


def _say_undersampled(axes: Any, where: str, note: str = "hatched: undersampled") -> None:
    """Say it on the picture, and by a warning."""
    # The empty line lifts it above the title.
    axes.set_title(f"{note}\n", loc="right", fontsize="x-small", color="0.3", linespacing=1.6)
    warn_caller(
        f"The picture is undersampled {where}: the values vary too fast for its points, so "
        "the pattern there may be false. Draw a narrower range, from result.narrowed(k_min, k_max)."
    )


def _windows(row: NDArray[Any], reach: int) -> NDArray[Any]:
    return sliding_window_view(np.pad(row, reach, mode="edge"), 2 * reach + 1)
