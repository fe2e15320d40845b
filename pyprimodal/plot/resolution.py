"""Finds where a picture has too few points for its oscillations, and says so.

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
from ..support.wavenumbers import Array

Mask = NDArray[np.bool_]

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
        say_undersampled(axes, f"between k = {k[ends[0]]:.3g} and {k[ends[-1]]:.3g}")


class Patches(NamedTuple):
    """A coarse grid on a slice, with where the fine one is undersampled."""

    k1: Array
    k3: Array
    undersampled: Mask
    share: float  # of the area, or zero if that is too little to see


def undersampled_patches(
    function: ShapeFunction, k1: Array, k3: Array, values: Array, norm: Any, *, log: bool = False
) -> Patches:
    """Probe a grid of values of ``function(k1, k1, k3)``, which `norm` turns into colours."""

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
    area = between(np.gradient(k1, axis=1) * np.gradient(k3, axis=0) / (k1 * k3 if log else 1))
    share = float(area[false].sum() / area.sum())
    return Patches(long, short, false, share if share > _LEAST_SHARE else 0.0)


def mark_patches(axes: Any, patches: Patches) -> None:
    """Hatch the parts of a slice that are undersampled."""
    if patches.share:
        covered = 1.0 * patches.undersampled
        drawn = axes.contourf(
            patches.k1, patches.k3, covered, [0.5, 2], colors=[_VEIL], hatches=[_HATCH]
        )
        drawn.set(edgecolor=_HATCH_COLOUR, linewidth=0)
        say_undersampled(axes, f"on {patches.share:.0%} of the slice")


def say_undersampled(axes: Any, where: str, note: str = "hatched: undersampled") -> None:
    """Say it on the picture, and by a warning."""
    # The empty line lifts it above the title.
    axes.set_title(f"{note}\n", loc="right", fontsize="x-small", color="0.3", linespacing=1.6)
    warn_caller(
        f"The picture is undersampled {where}: the values vary too fast for its points, so "
        "the pattern there may be false. Draw a narrower range, from result.narrowed(k_min, k_max)."
    )


def _windows(row: NDArray[Any], reach: int) -> NDArray[Any]:
    return sliding_window_view(np.pad(row, reach, mode="edge"), 2 * reach + 1)
