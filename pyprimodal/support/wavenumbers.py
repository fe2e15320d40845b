"""The array types, and checks on wavenumbers and their ranges."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, finite_number

Array = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complex128]

_NARROWEST = 1.001
BULK = 0.2  # of k_max: the least side of a triangle in the bulk of the tetrapyd
WIDEST_TABLE = 1e10  # of k_max / k_min, for a table or a basis
WIDEST_SCENARIO = 1.001e30  # 30 decades, however their ends were rounded
END_ROUNDING = 1e-9  # the relative amount by which rounding may move an end of a range of k
CLOSES = 1 + 1e-6  # lets a folded triangle close despite rounding


def checked_range(
    k_min: object, k_max: object, widest: float = WIDEST_TABLE
) -> tuple[float, float]:
    """The ends of a k range as floats, if they make one."""
    low, high = finite_number("k_min", k_min), finite_number("k_max", k_max)
    if min(low, high) < 1e-30 or max(low, high) > 1e30:
        raise InputError(
            f"k_min = {low:g} and k_max = {high:g} must be positive, between 1e-30 and 1e30."
        )
    if low >= high:
        raise InputError(f"k_min = {low:g} must be below k_max = {high:g}. Are they reversed?")
    if not _NARROWEST <= high / low <= widest:
        raise InputError(
            f"k_max / k_min = {high / low:.7g} must lie between {_NARROWEST} and {widest:.0e}."
        )
    return low, high


def as_wavenumbers(k: ArrayLike) -> Array:
    """`k` as an array of positive, finite floats."""
    try:
        values = np.asarray(k).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"Wavenumbers must be real numbers, not {repr(k)[:60]}.") from None
    if values.size and not (values.min() > 0 and values.max() < np.inf):
        bad = values[~((values > 0) & (values < np.inf))].flat[0]
        raise InputError(f"Wavenumbers must be positive and finite, not {bad:g}.")
    return values


def within_range(k: ArrayLike, k_min: float, k_max: float) -> Array:
    """`k` as an array of floats, if all of it lies in the range."""
    values = as_wavenumbers(k)
    for end in (values.min(), values.max()) if values.size else ():
        if not k_min * (1 - END_ROUNDING) <= end <= k_max * (1 + END_ROUNDING):
            raise InputError(
                f"k = {end:.10g} is outside the computed range [{k_min:.10g}, {k_max:.10g}]. "
                "Compute again with a k_min and k_max that cover it."
            )
    return values


def require_triangles(rows: Array) -> None:
    """Refuse any row of three sides that does not close, beyond the rounding of typed numbers."""
    open_ones = rows[2 * rows.max(axis=1) > rows.sum(axis=1) * CLOSES]
    if len(open_ones):
        raise InputError(
            f"The sides {open_ones[0].tolist()} do not close a triangle: the longest must not "
            "exceed the sum of the other two."
        )


def common_shape(*sides: Array) -> tuple[int, ...]:
    """The shape that the sides of some triangles broadcast to."""
    try:
        return np.broadcast_shapes(*(side.shape for side in sides))
    except ValueError:
        shapes = ", ".join(str(side.shape) for side in sides)
        raise InputError(f"k1, k2 and k3 must broadcast together, but are {shapes}.") from None
