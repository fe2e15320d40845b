"""What a picture says of its model: a title, and the unit of k."""

from collections.abc import Mapping
from typing import Any

from ..result import Result
from ..support.wrapper import inner

Settings = Mapping[str, Any]

_LONGEST_TITLE = 44  # letters, which fit above a panel
_CMB_PIVOTS = (0.05, 0.002)  # in 1/Mpc: Planck's two
_SYMBOLS = {"lagrangian": "P", "potential": "V", "warp": "f"}


def settings_of(source: Any) -> Settings:
    """Those of the scenario behind a shape. An expansion of a function has none."""
    if isinstance(source, Result):
        return {key: getattr(source.scenario, key) for key in (*_SYMBOLS, "k_pivot")}
    return flattened(inner(source).origin.get("scenario"))


def flattened(sections: Any) -> Settings:
    """The settings that pictures need, from a stored scenario."""
    if not isinstance(sections, Mapping):
        return {}
    return {**sections.get("model", {}), **sections.get("scales", {})}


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
    text = ", ".join(formulas)
    if not axes.get_title():
        _set_title(axes, text)
    elif _has_our_title(axes) and axes.get_title() != _shortened(text):
        _set_title(axes, "several models")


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
