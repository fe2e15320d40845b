"""The part of a shape that the CMB sees."""

import math

from ..errors import InputError, SizeError
from ..modal.basis import DEFAULT_SIZE, Basis, chosen_size
from ..modal.expansion import AnyShape, public_shape
from ..modal.sky_triangles import SEEN_RANGE
from ..support.wrapper import inner

_ALWAYS_SEEN = 0.2  # the k up to which every projection goes
NARROWEST = 1.1  # the least k_max / k_min of the part that the CMB sees


def default_basis(shape: AnyShape, size: int = DEFAULT_SIZE) -> Basis:
    """The default kind of basis, on the part of a shape's range that the CMB can see."""
    size = chosen_size("P01ns", size, ())
    k_min, k_max = max(shape.k_min, SEEN_RANGE[0]), min(shape.k_max, SEEN_RANGE[1])
    if k_max < NARROWEST * k_min:
        raise unseen(shape)
    try:  # before the projection is paid for
        if k_min * NARROWEST < _ALWAYS_SEEN:
            inner(shape).values.require_table(k_min, min(k_max, _ALWAYS_SEEN), size)
    except SizeError as error:
        raise _too_fast(size) from error
    return Basis("P01ns", size, k_min, k_max, ns=inner(shape).default_ns or 1.0)


def seen_table(shape: AnyShape, k_min: float, k_max: float, size: int) -> AnyShape:
    """A table of a shape for a basis of some range and size, with the error of tabulating it."""
    values = inner(shape).values
    try:
        values.require_table(k_min, k_max, size)
        return public_shape(values.table(k_min, k_max), values.table_error(k_min, k_max))
    except SizeError as error:
        raise _too_fast(size) from error


def miss_with_table(miss: float, table: AnyShape) -> float:
    """A fit's misfit of a `seen_table`, with that table's own error."""
    return math.hypot(miss, inner(table).lineage.source_error)


def _too_fast(size: int) -> SizeError:
    """The error for a shape that no table holds where the CMB sees it."""
    return SizeError(
        f"On the scales that the CMB sees, the shape oscillates too fast for a basis of {size} "
        "functions, or for the table that any basis is fitted to. It needs an estimator made for "
        "its oscillation; result.shape gives S at any triangle."
    )


def unseen(covered: AnyShape | Basis) -> InputError:
    """The error for a range that misses the CMB's scales."""
    return InputError(
        f"The CMB sees next to nothing of k from {covered.k_min:g} to {covered.k_max:g}. "
        "It needs about 1e-4 to 0.2, in 1/Mpc."
    )
