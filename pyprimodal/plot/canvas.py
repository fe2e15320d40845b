"""What all pictures share: the axes, what they are drawn from, and their titles and labels."""

import re
import zlib
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError, PrimodalError, one_of
from ..result.result import Result
from ..shapes.quadrature import ShapeFunction
from ..shapes.shape import Shape

_PANEL = (4.4, 3.3)  # inches: shrunk to a journal's column, 10 pt text is still 8 pt
_WIDEST = 11.0  # inches, of a row of panels

LABELS = {"shape": "$S$", "fnl": r"$f_\mathrm{NL}$"}

# Those that Matplotlib can set, as capitals that look like Latin ones have no command.
_GREEK = re.compile(
    "(alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i"
    "|rho|[sS]igma|tau|[uU]psilon|[pP]hi|varphi|chi|[pP]si|[oO]mega)"
)
_SYMBOL = re.compile(rf"(?:{_GREEK.pattern}|([a-zA-Z]))(?:_?([0-9]+)|_([a-zA-Z0-9]+))?")
_EFOLDS = re.compile(r"\bN\b")

Settings = Mapping[str, Any]

_LONGEST_TITLE = 44  # letters, which fit above a panel
_CMB_PIVOTS = (0.05, 0.002)  # in 1/Mpc: Planck's two
_SYMBOLS = {"lagrangian": "P", "potential": "V", "warp": "f"}


def require_matplotlib() -> None:
    """Say how to get Matplotlib, if it is missing."""
    try:
        import_module("matplotlib.figure")
    except ImportError as error:
        raise PrimodalError(
            f"Pictures need Matplotlib ({error}). Install pyprimodal with the extra 'plot', "
            "or run: pip install matplotlib"
        ) from error


def new_axes(figure: Any, rows: int = 1, columns: int = 1, *, solid: bool = False) -> list[Any]:
    """Fill an empty figure with a column or a row of axes, and size it to suit them."""
    figure.set_size_inches(min(columns * _PANEL[0], _WIDEST), max(_PANEL[1], 0.5 + 1.1 * rows))
    settings = {"projection": "3d"} if solid else {}
    return list(np.ravel(figure.subplots(rows, columns, sharex=rows > 1, subplot_kw=settings)))


def chosen_axes(ax: Any, rows: int = 1, columns: int = 1, *, solid: bool = False) -> list[Any]:
    """The caller's axes, if they suit the picture, or else those of a new figure."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return new_axes(pyplot.figure(layout="constrained"), rows, columns, solid=solid)
    given, count = list(np.ravel(ax)), rows * columns
    if len(given) != count or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax must be {count} Matplotlib Axes, not {repr(ax)[:60]}.")
    if any((axes.name == "3d") != solid for axes in given):
        how = "with" if solid else "without"
        raise InputError(f'This picture needs axes made {how} projection="3d".')
    return given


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


def chosen_quantity(source: Shape, quantity: str) -> tuple[ShapeFunction, str]:
    """The function of three sides that is asked for, and its label."""
    require_shape(source)
    name = one_of("quantity", quantity, LABELS)
    if name == "shape":
        return source._values.sketch(), LABELS[name]
    result, shape = as_result(source, "fnl"), source._values.sketch()
    return lambda *sides: result._as_fnl(shape(*sides), *sides), LABELS[name]


def field_label(name: str) -> str:
    """A letter with any subscript as mathematics, and any other name as it is."""
    found = _SYMBOL.fullmatch(name)
    if not found:
        return name.lstrip("_")  # a legend drops a label that begins with one
    greek, latin, number, word = found.groups()
    letter = latin or "\\" + greek
    return f"${letter}_{{{number or word}}}$" if number or word else f"${letter}$"


def settings_of(source: Any) -> Settings:
    """Those of the scenario behind a shape. An expansion of a function has none."""
    if isinstance(source, Result):
        return {key: getattr(source.scenario, key) for key in (*_SYMBOLS, "history", "k_pivot")}
    return flattened(source._origin.get("scenario"))


def flattened(sections: Any) -> Settings:
    """The settings that pictures need, from a stored scenario."""
    if not isinstance(sections, Mapping):
        return {}
    history = sections.get("history")
    return {**sections.get("model", {}), **sections.get("scales", {}), "history": history}


def with_unit(label: str, settings: Settings) -> str:
    """The label of a wavenumber. Its unit is that of the pivot, which only custom makes 1/Mpc."""
    if (pivot := settings.get("k_pivot")) is None:
        return label
    if pivot in _CMB_PIVOTS:
        return f"{label}  [1/Mpc]"
    return rf"{label}  [$k_\mathrm{{pivot}} = {pivot:g}$]"


def name_model(axes: Any, settings: Settings) -> None:
    """Put the model's formulas above the axes, unless the caller has given them a title."""
    formulas = [
        f"{symbol} = {' '.join(given.split())}" if isinstance(given, str) else f"numerical {symbol}"
        for key, symbol in _SYMBOLS.items()
        if (given := settings.get(key)) is not None
    ]
    if history := settings.get("history"):
        # What changes with time tells one history from another, and H and epsilon seldom do.
        steady = {key for key, formula in history.items() if not _EFOLDS.search(formula)}
        order = sorted(history, key=lambda key: (key in steady, key == "H", key == "epsilon"))
        formulas = [f"{key} = {' '.join(history[key].split())}" for key in order]
    text = ", ".join(formulas)
    earlier = axes.title.get_gid()  # the title may be cut short, or empty
    if not axes.get_title() or _has_our_title(axes):
        model = f"model-{zlib.crc32(text.encode())}"
        is_alone = earlier in (None, model)
        _set_title(axes, text if is_alone else "several models")
        axes.title.set_gid(model if is_alone else "several-models")


def add_name(figure: Any, name: str) -> None:
    """Put the name of a file or an example before the formulas."""
    titled = [axes for axes in figure.axes if _has_our_title(axes)]
    if titled:
        _set_title(titled[0], f"{name}: {titled[0].get_title()}")
    else:
        figure.suptitle(name, parse_math=False)


def _has_our_title(axes: Any) -> bool:
    return bool(axes.get_title() and axes.get_title() == axes.title.get_label())


def _set_title(axes: Any, text: str) -> None:
    if text:
        text = _shortened(text).replace("$", r"\$")
        axes.set_title(text, fontsize="small").set_label(text)  # which marks it as ours


def _shortened(text: str) -> str:
    if len(text) <= _LONGEST_TITLE:
        return text
    return text[: _LONGEST_TITLE - 1].rstrip() + "\N{HORIZONTAL ELLIPSIS}"
