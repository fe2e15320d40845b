"""Several models on one set of axes. All that is known of earlier ones is read from the axes."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, require_type
from ..support.wavenumbers import Array

MARKERS = "os^vDPX"
DASHES = ("-", "--", "-.", ":")
KEY_COLOUR = "0.35"  # of a legend's entry that holds for every model


def model_colour(axes: Any, label: str | None, **style: Any) -> Any:
    """Enter a label in the legend, and give the colour of that model. None has no colour."""
    if label is None:
        return None
    return axes.plot([], [], label=legend_text(label), **style)[0].get_color()


def legend_text(label: str | None) -> str | None:
    """A label as a legend needs it, which drops any that begins with an underscore."""
    if label is None:
        return None
    require_type("label", label, str, "text")
    from matplotlib import rcParams
    from matplotlib.cbook import is_math_text
    from matplotlib.mathtext import MathTextParser

    try:  # or it would fail only when the figure is saved
        if is_math_text(label) and not rcParams["text.usetex"]:
            MathTextParser("path").parse(label)
    except ValueError:
        raise InputError(f"Matplotlib cannot set the mathematics in the label {label}.") from None
    return f" {label}" if label.startswith("_") else label


def draw_line(
    axes: Any, x: Any, y: Any, name: str | None, colour: Any, key: dict[str, Any], **style: Any
) -> Any:
    """Draw one of a model's lines, which `key` tells from its others if they share a `colour`."""
    if colour is None:
        return axes.plot(x, y, label=name, linewidth=1.1, **style)[0]
    style |= key
    if unlisted(axes, name):
        axes.plot([], [], label=name, linewidth=1.1, **style | {"color": KEY_COLOUR})
    return axes.plot(x, y, linewidth=1.1, **style | {"color": colour})[0]


def draw_rows(axes: Any, x: Array, rows: Array, names: Sequence[str], colour: Any) -> None:
    """Draw a line for each row, under its name if there are several to tell apart."""
    rows = np.atleast_2d(rows)
    keys: Iterable[Any] = names if len(names) == len(rows) > 1 else [None] * len(rows)
    for row, name, dashes in zip(rows, keys, itertools.cycle(DASHES)):
        draw_line(axes, x, row, name, colour, {"linestyle": dashes})


def unlisted(axes: Any, name: str | None) -> str | None:
    """The name, unless the legend has it already."""
    return None if name in axes.get_legend_handles_labels()[1] else name


def show_legend(axes: Any, **layout: Any) -> None:
    """Show a legend of whatever is named: the models first, and then the grey keys."""
    entries = zip(*axes.get_legend_handles_labels(), strict=True)
    if ordered := sorted(entries, key=lambda entry: _is_key(entry[0])):
        axes.legend(*zip(*ordered, strict=True), **{"fontsize": "small", "loc": "best", **layout})


def _is_key(handle: Any) -> bool:
    colour = handle.get_color() if hasattr(handle, "get_color") else None
    return isinstance(colour, str) and colour in (KEY_COLOUR, "k")


def drawn_values(axes: Any, axis: int) -> list[Array]:
    """The finite x (0) or y (1) of each line that has any. Marks on the frame do not count."""
    lines = [line for line in axes.lines if line.get_transform() is axes.transData]
    columns = [line.get_xydata()[:, axis] for line in lines]
    return [values[np.isfinite(values)] for values in columns if np.isfinite(values).any()]


def axis_names(axis: Any) -> list[str]:
    """What earlier pictures have put along an axis, unless the caller has renamed it."""
    kept = axis.label.get_label()
    return kept.split("; ") if kept and axis.get_label_text().startswith(kept) else []


def name_axis(axis: Any, name: str) -> str:
    """Label an axis with this and whatever else it shows, and give that label."""
    text = "; ".join(dict.fromkeys([*axis_names(axis), name]))
    axis.set_label_text(text).set_label(text)  # which marks it as ours
    return text
