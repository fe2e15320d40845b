"""Chooses the knots of splines: the fewest that meet a tolerance, or the best for a size.

The squared error is a sum over the intervals between knots, and an interval's part goes like the
13th power of its width. For a given count, the sum is least when those parts are equal (de Boor,
A Practical Guide to Splines, chapter XII). Each part is estimated by fitting lines of isosceles
triangles, which costs far less than fitting the cube, and the knots are moved until the parts are
even. The whole fit is then measured on other triangles, and the count is corrected by that.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import SizeError
from ..support.piecewise import panel_rule
from ..support.wavenumbers import Array
from .basis import MAX_SIZE, Basis, spline_basis
from .misfit import Misfit, fnl_unit, measure
from .splines import DEGREE, even_knots, fitting_matrix, respaced, spline_functions
from .tables import BasisShape, SeparableShape

_ORDER = 2 * (DEGREE + 1) + 1
_POINTS = 3  # in an interval: two more than its unknowns, so that a residual shows
_OTHER_SIDES, _VOLUME_SHARE = 14, 0.5  # at which the lines hold the rest of a triangle
_WIDEST = 0.6  # in ln k; smooth shapes would lose accuracy quickly with wider intervals
# An oscillation that is barely resolved has a steeper error, so knots move only part of the way.
_DAMPING = 0.8
_MOST_MOVES = 12
_MOST_INTERVALS = MAX_SIZE - DEGREE
_NOT_WORTH_A_FIT = 1  # knots that one more fit might save
_STEEPNESS = 8  # the error falls like about this power of the count of knots
_MEASURED_SHARE = 0.85  # of tol, as the error is measured to about a tenth of itself
_AIMED_SHARE = 0.75  # of tol, so that one fit is mostly enough
_CLOSE_ENOUGH = 0.6  # of the aim; a smaller error would buy under a tenth of the knots
_SAFE_SHARE = 0.8  # of the largest size, for a range that is advised


def fits_to_tolerance(
    tables: Sequence[SeparableShape], k_range: tuple[float, float], tols: Sequence[float]
) -> tuple[BasisShape, Misfit]:
    """The first table's fit, in nearly the fewest splines that meet each table's tolerance."""
    aims = _AIMED_SHARE * np.array(tols)
    knots = _moved(tables, np.geomspace(*k_range, 1 + _fewest(*k_range)), aims)[0]
    intervals, too_few, best = len(knots) - 1, _fewest(*k_range) - 1, None
    while True:
        basis = spline_basis(respaced(knots, np.ones(len(knots) - 1), intervals))
        shapes = [BasisShape(basis, t.coefficients_in(basis, "cube"), t.log_power) for t in tables]
        misfits = list(map(measure, shapes, tables))
        share = float(np.max([each.largest for each in misfits] / np.array(tols)))
        if share <= _MEASURED_SHARE:
            best = shapes[0], misfits[0]
        else:
            too_few = intervals
        wanted = round(intervals * min(2.0, (share / _AIMED_SHARE) ** (1 / _STEEPNESS)))
        intervals = min(max(wanted, too_few + 1), _MOST_INTERVALS)
        if best and intervals >= best[0].detail - DEGREE - _NOT_WORTH_A_FIT:
            return best
        if too_few == _MOST_INTERVALS:
            break
    low, high = _range_that_would_do(tables, knots, aims)
    error = max(each.largest for each in misfits)
    raise SizeError(
        f"From k = {k_range[0]:g} to {k_range[1]:g}, the limit of {MAX_SIZE} splines leaves an "
        f"error of {error:.1e}. Loosen tol, or narrow the range: k from "
        f"{low:g} to {high:g} would do. Use result.narrowed(k_min, k_max), or --k-min and --k-max."
    )


def best_basis(tables: Sequence[SeparableShape], k_range: tuple[float, float], size: int) -> Basis:
    """So many splines, with the knots that suit some tables best."""
    knots = even_knots(size, *k_range)
    best = math.inf, knots
    for _ in range(_MOST_MOVES):
        parts = np.max([_squared_errors(table, knots) for table in tables], axis=0)
        best = min(best, (float(parts.sum()), knots), key=lambda each: each[0])
        if not parts.any():
            break
        counts = _counts(knots, parts / parts.mean())
        knots = respaced(knots, counts, size - DEGREE)
    return spline_basis(best[1])


def _fewest(k_min: float, k_max: float) -> int:
    return math.ceil(math.log(k_max / k_min) / _WIDEST)


def _moved(tables: Sequence[SeparableShape], knots: Array, aims: Array) -> tuple[Array, Array]:
    """Knots whose estimated errors are about the aims, if the size allows, and those errors."""
    tried = []
    for _ in range(_MOST_MOVES):
        each = np.array([_squared_errors(table, knots) for table in tables])
        estimates = np.sqrt(each.sum(axis=1))
        share = float(np.max(estimates / aims))
        # The fewest knots that meet the aim, or else those that come closest.
        tried.append((max(1.0, share), len(knots), share, knots, estimates))
        counts = _wanted(knots, np.max(each / aims[:, None] ** 2, axis=0))
        intervals = min(math.ceil(counts.sum() - 1e-9), _MOST_INTERVALS)
        if share <= 1 and (intervals >= len(knots) - 1 or share > _CLOSE_ENOUGH):
            break
        if sum(each[1] > _MOST_INTERVALS for each in tried) > 1 and counts.sum() > MAX_SIZE:
            break
        if share > 1 and len(tried) > _MOST_MOVES // 2:
            intervals = min(max(intervals, len(knots)), _MOST_INTERVALS)
        knots = respaced(knots, counts, intervals)
    return min(tried, key=lambda each: each[:3])[3:]


def _wanted(knots: Array, parts: Array) -> Array:
    """How many intervals should take the place of each, for even parts that add up to 1."""
    roots = (parts + np.finfo(float).tiny) ** (1 / _ORDER)
    return _counts(knots, parts * roots.sum() ** (_ORDER / (_ORDER - 1)))


def _counts(knots: Array, excess: Array) -> Array:
    """The same, for parts that are some multiple of what they should be."""
    widths = np.diff(np.log(knots))
    density = np.log(np.maximum(excess ** (_DAMPING / _ORDER), widths / _WIDEST) / widths)
    # A part also depends on where a wave's crests fall, which its neighbours even out.
    smoothed = np.convolve(np.pad(density, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    return np.exp(smoothed) * widths


def _squared_errors(table: SeparableShape, knots: Array) -> Array:
    """Each interval's part of the sum of the squares of `error` and `fnl_error`, roughly."""
    points = _POINTS + 2 * DEGREE // len(knots)
    k, weights = panel_rule(knots, points)
    fitting = fitting_matrix(knots, k, weights, table.log_power)
    residual = spline_functions(knots, k) @ fitting - np.eye(len(k))
    # The other sides follow the knots, and then k itself, since the volume lies at large k.
    place = np.linspace(0, 1, len(k)) + _VOLUME_SHARE * (k - k[0]) / (k[-1] - k[0])
    chosen = np.unique(np.searchsorted(place, np.linspace(0, place[-1], _OTHER_SIDES)))
    other, steps = k[chosen], weights / k
    other_steps = np.gradient(np.log(other))

    # The triangles are (k, k, other), where k is a long side, and (other, other, k).
    with_long = table.shape(k[:, None, None], k[:, None], other)
    with_short = table.shape(k[:, None], other, other)
    long_values = np.einsum("iic->ic", with_long)
    long_misses = np.einsum("im,imc->ic", residual, with_long)
    parts = np.zeros(len(k))
    is_long = k[:, None] >= other
    areas = np.outer(steps, other_steps)
    units = (
        fnl_unit(table.log_power, k[:, None], k[:, None], other),
        fnl_unit(table.log_power, other, other, k[:, None]),
    )
    depth = np.log(np.maximum(k[:, None], other) / knots[0])
    volume = np.maximum(k[:, None], other) * np.minimum(k[:, None], other) ** 2
    scale = np.abs(long_values[is_long]).max() or 1.0  # keeps the squares within range
    for share, long_unit, short_unit in ((areas / depth, *units), (areas * volume, 1.0, 1.0)):
        held = np.sum(share * is_long * (long_values / scale / long_unit) ** 2)
        # Both long sides err, and in a squeezed triangle they do so alike.
        missed = np.where(
            is_long, 3 * (long_misses / long_unit) ** 2, (residual @ with_short / short_unit) ** 2
        )
        parts += np.sum(share * missed, axis=1) / scale**2 / (held or 1.0)
    return parts.reshape(-1, points).sum(axis=1)


def _range_that_would_do(
    tables: Sequence[SeparableShape], knots: Array, aims: Array
) -> tuple[float, float]:
    """Round ends of a wide part of the range that needs clearly fewer splines than the limit."""
    most = _SAFE_SHARE * MAX_SIZE - DEGREE
    while True:
        each = np.array([_squared_errors(table, knots) for table in tables])
        marks = np.append(0.0, np.cumsum(_wanted(knots, np.max(each / aims[:, None] ** 2, axis=0))))
        log_k = np.log(knots)
        tops = np.interp(marks + _SAFE_SHARE * min(most, marks[-1]), marks, log_k)
        best = np.argmax(tops - log_k)
        digits = 2 + max(0, math.ceil(-math.log10(tops[best] - log_k[best])))
        low, high = (float(f"{k:.{digits}g}") for k in np.exp([log_k[best], tops[best]]))
        low, high = max(low, float(knots[0])), min(high, float(knots[-1]))
        knots = np.concatenate([[low], knots[(knots > low) & (knots < high)], [high]])
        knots, estimates = _moved(tables, knots, aims)
        if np.all(estimates <= aims) and len(knots) <= most:
            return low, high
