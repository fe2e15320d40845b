"""What the templates share: checks on their arguments, and a power-law spectrum."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, checked_index, finite_number
from ..shapes.quadrature import ShapeFunction
from ..support.wavenumbers import Array, as_wavenumbers, common_shape

Template = Callable[[ArrayLike, ArrayLike, ArrayLike], Array]


def positive(what: str, value: object) -> float:
    """`value` as a float, if it is finite and above zero."""
    number = finite_number(what, value)
    if number <= 0:
        raise InputError(f"{what} must be positive, not {number:g}.")
    return number


def power_law(A_s: float, n_s: float, k_pivot: float) -> Callable[[Array], Array]:
    """``k^3 P_zeta(k) = 2 pi^2 A_s (k / k_pivot)^(n_s - 1)``, as a function of k."""
    amplitude, pivot = 2 * np.pi**2 * positive("A_s", A_s), positive("k_pivot", k_pivot)
    index = checked_index("n_s", n_s)
    return lambda k: amplitude * (k / pivot) ** (index - 1)


def on_sorted_sides(formula: ShapeFunction) -> Template:
    """A template that checks its sides and hands them to `formula` as k1 >= k2 >= k3.

    The order makes it exactly symmetric, and lets a formula avoid cancellation when squeezed.
    """

    def shape(k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """``S = (k1 k2 k3)^2 B_zeta``, for positive sides that broadcast together."""
        a, b, c = (as_wavenumbers(k) for k in (k1, k2, k3))
        common_shape(a, b, c)
        low, high = np.minimum(a, b), np.maximum(a, b)
        middle = np.maximum(low, np.minimum(high, c))
        return np.asarray(formula(np.maximum(high, c), middle, np.minimum(low, c)))[()]

    return shape


def mixed_cubic(k1: Array, k2: Array, k3: Array) -> Array:
    """K12, the sum of ``k_i k_j^2`` over i != j."""
    return k1 * k2 * (k1 + k2) + k1 * k3 * (k1 + k3) + k2 * k3 * (k2 + k3)
