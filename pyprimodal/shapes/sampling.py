"""The values of a shape that a user gives as a function: checked samples, and a table of them.

The table interpolates the function at Chebyshev nodes on the cube, and gains nodes until the last
terms of the series are at rounding (Trefethen, Approximation Theory and Approximation Practice).
"""

import itertools
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, PrimodalError, warn_caller
from ..support.wavenumbers import Array
from .basis import MAX_SIZE
from .coefficients import symmetrised
from .nodes import Nodes
from .quadrature import ShapeFunction, Tetrapyd, difference
from .tables import NodalShape, Values, shape_from_values

_TRIALS = 32  # triangles that test the symmetry: so many large ones, and as many of all sizes
_ASYMMETRY = 1e-7  # of the largest value, which allows for rounding in a formula that cancels
_NODE_COUNTS = (48, 72, 108, 162, 243)  # each step costs over three times all before it
_STRETCH = 7.0  # puts the nodes between even in ln k and even in k, to suit either oscillation
_ROUNDING = 1e-12  # the relative size of a last Chebyshev term that more nodes would not lower
_UNRESOLVED = 1e-7  # the relative size of a last Chebyshev term that earns a warning
_TABLE_SHARE = 1e-4  # of tol, as the table's terms are relative to its largest value on the cube
_LINE_POINTS = 2000  # on the line that looks between the nodes: eight for each at the most nodes
_CHECK_ORDER = 24  # of the rule that measures the error, which needs only a digit or two


class FunctionValues(Values):
    """A user's function on a range. Its table, of that whole range, is made when first needed."""

    def __init__(self, function: ShapeFunction, k_min: float, k_max: float, tol: float) -> None:
        self._function, self.k_min, self.k_max, self._tol = function, k_min, k_max, tol

    @property
    def detail(self) -> int:
        """The nodes a side of its table."""
        return self._interpolated[0].detail

    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """The function's own values."""
        return sample(self._function, *map(np.asarray, (k1, k2, k3)))

    def table(
        self, k_min: float, k_max: float, size: int = MAX_SIZE, enough: float = 0.0
    ) -> tuple[NodalShape, float]:
        """The table and its error. A function that is not symmetric is averaged, with a warning."""
        return self._interpolated

    def integrand(self, k_min: float, k_max: float) -> tuple[ShapeFunction, float]:
        """The function itself. A quadrature takes the sides in one order, so it checks that."""
        if not is_symmetric(self._function, k_min, k_max):
            raise InputError(
                "A shape function must be symmetric in k1, k2 and k3. Sum it over their orders."
            )
        return self.shape, 0.0

    @cached_property
    def _interpolated(self) -> tuple[NodalShape, float]:
        return _interpolate(self._function, self.k_min, self.k_max, self._tol)


def sample(function: ShapeFunction, *sides: Array) -> Array:
    """The function's finite values, for sides that broadcast together."""
    k1, k2, k3 = (np.array(k) for k in np.broadcast_arrays(*sides))
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(function(k1, k2, k3), k1.shape)
        values = values.astype(float, casting="same_kind")
    except PrimodalError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A shape function must take three arrays and return a real array like them ({error})."
        ) from error
    if not np.isfinite(values).all():
        where = ", ".join(f"{k[~np.isfinite(values)][0]:.6g}" for k in (k1, k2, k3))
        raise InputError(f"The shape function is not finite at (k1, k2, k3) = ({where}).")
    return values


def is_symmetric(function: ShapeFunction, k_min: float, k_max: float) -> bool:
    """Whether the order of the sides is immaterial, judged on some triangles of every size.

    None is squeezed, since a symmetric formula may lose most of its digits there.
    """
    tops = np.append(np.full(_TRIALS, k_max), np.geomspace(min(2 * k_min, k_max), k_max, _TRIALS))
    lows = np.maximum(k_min, tops / 2)
    k1, k2, k3 = np.random.default_rng(0).uniform(lows, tops, (3, len(tops)))
    values = sample(
        function, np.array([k1, k2, k2]), np.array([k2, k1, k3]), np.array([k3, k3, k1])
    )
    return bool(np.ptp(values, axis=0).max() <= _ASYMMETRY * np.abs(values).max())


def _interpolate(
    function: ShapeFunction, k_min: float, k_max: float, tol: float
) -> tuple[NodalShape, float]:
    """A function on the cube, with enough nodes to reach rounding, or else well below `tol`."""
    enough = max(_ROUNDING, _TABLE_SHARE * tol)
    symmetric = is_symmetric(function, k_min, k_max)
    if not symmetric:
        warn_caller(
            "The function is not symmetric in k1, k2 and k3. Its mean over their orders is used."
        )
    mean = partial(sample if symmetric else _mean_over_orders, function)
    nodes = Nodes(k_min, k_max, 0, stretch=_STRETCH)
    for count in _NODE_COUNTS:
        nodes = replace(nodes, count=count)
        values = np.array([sample(function, k, nodes.k[:, None], nodes.k) for k in nodes.k])
        shape = shape_from_values(nodes, values if symmetric else symmetrised(values).copy())
        tail = shape.terms_up_to(count - 1).max()
        scale = np.abs(shape.tensor).max()
        if tail <= enough * scale:
            # The series cannot show a feature that lies wholly between its nodes.
            if (miss := _miss_between_nodes(mean, shape)) <= max(enough, _UNRESOLVED) * scale:
                return shape, float(tail / (scale or 1.0))
            tail, scale = miss, max(scale, miss)
    rule = Tetrapyd(k_min, k_max, order=_CHECK_ORDER)
    exact = rule(mean)
    error = difference(rule(shape.shape), exact) if exact.any() else 0.0
    if tail > max(enough, _UNRESOLVED) * scale:
        warn_caller(
            f"The function is resolved to only {tail / scale:.0e} by {count} nodes a side. It "
            "must be smooth on the whole cube of k, unphysical triangles included."
        )
    return shape, error


def _mean_over_orders(function: ShapeFunction, *sides: Array) -> Array:
    return np.mean([sample(function, *order) for order in itertools.permutations(sides)], axis=0)


def _miss_between_nodes(function: ShapeFunction, shape: NodalShape) -> float:
    """The largest error along a line of triangles, in the unit of the table's own values."""
    longest = np.array(shape.k_max)
    sides = replace(shape.nodes, count=_LINE_POINTS).k, longest, longest
    return float(np.abs((shape.shape(*sides) - function(*sides)) / shape.factor(*sides)).max())
