"""Comparisons of shapes on the tetrapyd: the sides from k_min to k_max that close a triangle.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import InputError, warn_caller
from ..support.wavenumbers import Array, checked_range
from .quadrature import Rule, ShapeFunction, nested_rule, nested_size, random_rule
from .shape import Shape, as_shape

_WIDE = 1e6  # a narrower range wastes few of a quadrature's points
_STEP = 1.5  # in ln k; P grows no faster than about k^5, so the margins below cover a peak between
# The shares of the squared norms, of two shapes and of their difference, that may be left out.
_NEGLIGIBLE = np.array([1e-10, 1e-10, 1e-6])

Compared = Shape | ShapeFunction
Range = tuple[float, float] | None

_ORDERS = (20, 28, 40, 56, 80, 112, 160)  # each has nearly three times the points of the last
_FIRST_CHANGE = 1e-6  # the relative change allowed at the second order; it grows with the cost
_DIFFERENCE_CHANGE = 1e-2  # the same for the part of one shape that is orthogonal to the other
_ROUNDING = 1e-11  # of a shape's norm: an orthogonal part this small cannot converge
_MOST_SECONDS = 6.0  # for one rule, by the estimate of a shape that holds no table
_RANDOM_ORDERS, _DRAWS = range(5, 17), 16  # the least gives an error of a few in a hundred


def least_that_counts(shapes: Sequence[ShapeFunction], k_min: float, k_max: float) -> float:
    """The shortest side that adds to the norms of two shapes, or of their difference.

    Far below a peak of P, many decades add nothing, and would take most of a quadrature's points.
    """
    if k_max < _WIDE * k_min:
        return k_min
    k = np.geomspace(k_min, k_max, math.ceil(math.log(k_max / k_min) / _STEP))
    short, long = np.triu_indices(len(k))
    first, second = (shape(k[long], k[long], k[short]) for shape in shapes)
    volume = (k[short] / k_max) ** 2 * k[long] / k_max  # for each ln k1 and ln k3
    parts = (each**2 * volume for each in (first, second, first - second))
    below = np.cumsum([np.bincount(short, part) for part in parts], axis=1)
    counts = np.any(below > _NEGLIGIBLE[:, None] * below[:, -1:], axis=0)
    return float(k[max(0, int(np.argmax(counts)) - 1)])


def inner_product(first: Compared, second: Compared, k_range: Range = None) -> float:
    """The integral of ``S1 S2 dk1 dk2 dk3`` over the tetrapyd (eq. 2.33).

    Parameters
    ----------
    first, second : Result, Expansion or callable
        The shapes. A function must be vectorised and symmetric in its three arguments.
    k_range : (float, float), optional
        ``(k_min, k_max)``. The default is the range that the results and expansions share; two
        functions need one.

    Returns
    -------
    float
        In the units of ``k^3``. The quadrature is refined until it changes by 1e-6 of the norms
        for smooth shapes, or by 2e-4 for the most oscillatory; the error is far smaller.

    Warns
    -----
    AccuracyWarning
        If it does not converge. For a result with no table, the value then comes from random
        triangles, and the warning gives its standard error.
    """
    return _Comparison(first, second, k_range).cross


def shape_correlation(first: Compared, second: Compared, k_range: Range = None) -> float:
    """``S1.S2 / (|S1| |S2|)``, from -1 to 1 (eq. 2.34). See `inner_product` for the arguments."""
    both = _Comparison(first, second, k_range)
    return float(np.clip(both.cross / (both.norm(0) * both.norm(1)), -1, 1))


def amplitude_correlation(first: Compared, second: Compared, k_range: Range = None) -> float:
    """``|S1| / |S2|`` (eq. 2.34). The arguments are those of `inner_product`."""
    both = _Comparison(first, second, k_range)
    return float(np.sqrt(both.factor[:, 1] @ both.factor[:, 1])) / both.norm(1)


def relative_difference(
    first: Compared, second: Compared, k_range: Range = None, *, scaled: bool = False
) -> float:
    """``|S1 - S2| / |S2|`` on the tetrapyd (eq. 2.35).

    Parameters
    ----------
    first, second, k_range
        As for `inner_product`. The second shape is the reference.
    scaled : bool
        Scale the first shape to the second's norm, which gives ``sqrt(2 (1 - correlation))``.
        This is eq. 2.36. The sign is kept, so opposite shapes differ by 2.

    Returns
    -------
    float
        It keeps its digits even where the shapes agree nearly to rounding.
    """
    both = _Comparison(first, second, k_range)
    scale = both.norm(1) / both.norm(0) if scaled else 1.0
    return float(np.linalg.norm(both.factor @ [-1.0, scale])) / both.norm(1)


class _Comparison:
    """The triangular factor of the weighted values (S2, S1), which holds all their products."""

    def __init__(self, first: Compared, second: Compared, k_range: Range) -> None:
        k_min, k_max = shared_range((first, second), k_range)
        both = [as_shape(shape)._values for shape in (second, first)]
        shapes, costs = zip(*(each.integrand(k_min, k_max) for each in both), strict=True)
        if any(costs) and (least := least_that_counts(shapes, k_min, k_max)) > k_min:
            k_min = least
            shapes, costs = zip(*(each.integrand(k_min, k_max) for each in both), strict=True)
        orders = [order for order in _ORDERS if sum(costs) * nested_size(order) < _MOST_SECONDS]
        previous = None
        for order in orders if len(orders) > 1 else ():
            self.factor = _factor(shapes, nested_rule(k_min, k_max, order))
            if previous is not None and _agree(
                self.factor, previous, _FIRST_CHANGE * (order / _ORDERS[1]) ** 3
            ):
                return
            previous = self.factor
        if any(costs):
            self._sample(shapes, k_min, k_max, _MOST_SECONDS / sum(costs))
            return
        warn_caller(
            f"The integral over the tetrapyd has not converged with {orders[-1]} points a side. "
            "A shape is discontinuous, or oscillates too fast."
        )

    def _sample(
        self, shapes: Sequence[ShapeFunction], k_min: float, k_max: float, triangles: float
    ) -> None:
        """Average over random rules, which cannot alias, and tell the error by their scatter."""
        rng = np.random.default_rng(0)
        afforded = (order for order in _RANDOM_ORDERS if _DRAWS * nested_size(order) <= triangles)
        order = max(afforded, default=_RANDOM_ORDERS[0])
        draws = np.array(
            [_factor(shapes, random_rule(k_min, k_max, order, rng)) for _ in range(_DRAWS)]
        )
        self.factor = _triangular(np.vstack(list(draws)) / np.sqrt(_DRAWS))
        draws /= np.maximum(np.linalg.norm(self.factor, axis=0), np.finfo(float).tiny)
        error = (draws.swapaxes(1, 2) @ draws).std(axis=0, ddof=1).max() / np.sqrt(_DRAWS)
        warn_caller(
            "A result with no table has too much structure for a quadrature on the tetrapyd, so "
            f"the integrals come from random triangles. Their standard error is {error:.1e} of "
            "the product of the norms. For more digits, give a narrower k_range."
        )

    @property
    def cross(self) -> float:
        return float(self.factor[:, 0] @ self.factor[:, 1])

    def norm(self, which: int) -> float:
        """The norm of the first (0) or second (1) shape. It is a divisor, so zero is refused."""
        norm = float(np.linalg.norm(self.factor[:, 1 - which]))
        if not norm:
            raise InputError(f"The {('first', 'second')[which]} shape is zero on the tetrapyd.")
        return norm


def _factor(shapes: Sequence[ShapeFunction], rule: Iterable[Rule]) -> Array:
    factor: Array = np.zeros((0, 2))
    for *sides, weights in rule:
        values = np.array([(shape(*sides) * np.sqrt(weights)).ravel() for shape in shapes])
        factor = _triangular(np.vstack([factor, values.T]))
    return factor


def _triangular(rows: Array) -> Array:
    factor = np.asarray(np.linalg.qr(rows, mode="r"))
    return factor * np.where(np.diag(factor) < 0, -1, 1)[:, None]


def _agree(new: Array, old: Array, allowed: float) -> bool:
    """Whether two orders agree on the norms, the overlap and the shapes' orthogonal part."""
    sizes, change = np.linalg.norm(new, axis=0), np.abs(new - old)
    return not sizes[0] or bool(
        np.all(change <= allowed * sizes)
        and change[1, 1] <= _DIFFERENCE_CHANGE * new[1, 1] + _ROUNDING * sizes[1]
    )


def shared_range(shapes: Sequence[Compared], k_range: Range) -> tuple[float, float]:
    """`k_range` if it is given, or else the range on which all the shapes are known."""
    if k_range is not None:
        if np.shape(k_range) != (2,):
            raise InputError(f"k_range must be (k_min, k_max), not {k_range!r}.")
        return checked_range(*k_range)
    known = [shape for shape in map(as_shape, shapes) if math.isfinite(shape.k_max)]
    if not known:
        raise InputError("Functions have no range of their own, so give k_range=(k_min, k_max).")
    low, high = max(shape.k_min for shape in known), min(shape.k_max for shape in known)
    if low >= high:
        raise InputError("The two shapes have no range of k in common.")
    return low, high
