"""Shapes that hold no table, so that each triangle costs a time integral."""

from typing import Protocol, runtime_checkable

from ..support.wrapper import inner
from .expansion import Shape
from .separable import SeparableShape


@runtime_checkable
class Costly(Protocol):
    """The values of such a shape."""

    def seconds_a_triangle(self, k: float) -> float:
        """About how long one takes whose longest side is k, and is new."""

    def quick_table(self, k_min: float, k_max: float) -> SeparableShape | None:
        """A table of this part of the range, unless it would be large."""


def costly_values(shape: object) -> Costly | None:
    """What lies behind a public shape, if that is no table."""
    values = inner(shape).values if isinstance(shape, Shape) else None
    return values if isinstance(values, Costly) else None
