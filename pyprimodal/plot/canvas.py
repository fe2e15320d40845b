"""Finds Matplotlib, and the axes to draw on."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError, PrimodalError

PANEL = (4.4, 3.3)  # inches: shrunk to a journal's column, 10 pt text is still 8 pt


def require_matplotlib() -> None:
    """Say how to get Matplotlib, if it is missing."""
    try:
        import_module("matplotlib.figure")
    except ImportError as error:
        raise PrimodalError(
            f"Pictures need Matplotlib ({error}). Install pyprimodal with the extra 'plot', "
            "or run: pip install matplotlib"
        ) from error


def new_axes(figure: Any, count: int = 1, *, solid: bool = False) -> list[Any]:
    """Fill an empty figure with a column of axes, and size it to suit them."""
    figure.set_size_inches(PANEL[0], max(PANEL[1], 0.5 + 1.1 * count))
    settings = {"projection": "3d"} if solid else {}
    return list(figure.subplots(count, sharex=count > 1, squeeze=False, subplot_kw=settings)[:, 0])


def chosen_axes(
    ax: Any,
    count: int = 1,
    *,
    solid: bool = False,
    arrange: Callable[[Any], list[Any]] | None = None,
) -> list[Any]:
    """The caller's axes, if they suit the picture, or else new ones, by default in a column."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        return arrange(figure) if arrange else new_axes(figure, count, solid=solid)
    given = list(np.ravel(ax))
    if len(given) != count or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax must be {count} Matplotlib Axes, not {repr(ax)[:60]}.")
    if any((axes.name == "3d") != solid for axes in given):
        how = "with" if solid else "without"
        raise InputError(f'This picture needs axes made {how} projection="3d".')
    return given
