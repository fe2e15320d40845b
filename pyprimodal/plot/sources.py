"""What a picture can be drawn from, and how finely."""

import numpy as np

from ..errors import InputError, one_of
from ..modal.costly import costly_values
from ..modal.expansion import AnyShape, Shape
from ..modal.sampling import ShapeFunction
from ..result import Result
from ..support.wrapper import inner

LABELS = {"shape": "$S$", "fnl": r"$f_\mathrm{NL}$"}


def require_shape(source: object) -> None:
    """Refuse anything but a result, an expansion or one vertex's part."""
    if not isinstance(source, Shape):
        raise InputError(
            f"Give a Result or an Expansion to draw, not {repr(source)[:60]}. "
            "compute makes one from a scenario, load from a file, and expand from a function."
        )


def as_result(source: object, what: str) -> Result:
    """The source, if it is a result."""
    if not isinstance(source, Result):
        raise InputError(f"Only a Result holds {what}; this is of type {type(source).__name__}.")
    return source


def chosen_quantity(source: AnyShape, quantity: str) -> tuple[ShapeFunction, str]:
    """The function of three sides that is asked for, and its label."""
    require_shape(source)
    name = one_of("quantity", quantity, LABELS)
    function = source.shape if name == "shape" else as_result(source, "fnl").fnl
    return function, LABELS[name]


def is_costly(*sources: AnyShape) -> bool:
    """Whether any holds no table, so that each distinct side costs a mode."""
    return any(costly_values(source) is not None for source in sources)


def line_points(source: AnyShape) -> tuple[int, int]:
    """How many points a line starts with, and how many it may have."""
    return (750, 6000) if is_costly(source) else (1500, 48_000)


def detail(*sources: AnyShape) -> int:
    """The functions along a side, which bound how often the shapes can oscillate.

    Splines count as if all their knots were as close in ln k as the closest two.
    """
    every = [inner(source).values for source in sources]
    gaps = [np.diff(np.log(k)) for v in every if (k := getattr(v, "knots", None)) is not None]
    return max([v.detail for v in every] + [int(each.sum() / each.min()) for each in gaps])
