"""The TOML format of scenarios, and the examples that ship with the package."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .archive import PathLike
from .errors import FileError, InputError, one_of

SECTIONS = {
    "model": ("kind", "potential", "warp", "lagrangian"),
    "background": ("phi_start", "dphi_start", "phi_pivot", "efolds_before_end"),
    "scales": ("k_pivot", "k_min", "k_max"),
}
_REQUIRED = {"phi_start": "background", "k_min": "scales", "k_max": "scales"}
_EXAMPLES = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    """The names of the shipped scenarios."""
    return sorted(path.stem for path in _EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    """The file of a shipped scenario."""
    return _EXAMPLES / f"{one_of('example', name, example_names())}.toml"


def read_scenario(path: PathLike) -> dict[str, Any]:
    """The arguments of `Scenario` that a file gives."""
    try:
        text = Path(path).expanduser().read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise FileError(f"Cannot read {path}: {error}.") from error
    try:
        return settings_of(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def settings_of(sections: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Scenario`, from data laid out like a file."""
    settings: dict[str, Any] = {}
    for typed, entries in sections.items():
        if not isinstance(entries, Mapping):
            raise InputError(f"'{typed}' must stand under a heading such as [model].")
        section = one_of("section", typed, [*SECTIONS, "parameters"])
        if section == "parameters":
            settings[section] = entries
            continue
        for key, value in entries.items():
            settings[one_of(f"key in [{section}]", key, SECTIONS[section])] = value
    for key, section in _REQUIRED.items():
        if key not in settings:
            raise InputError(f"{key} is missing from [{section}].")
    return settings
