"""Names, such as chi_start, for one field's number in a setting that holds several."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import InputError
from .fields import LISTS, PLACES, as_list, checked_list
from .file import SETTINGS


class Component(NamedTuple):
    """One field's part of a setting."""

    key: str
    field: str


def components_of(fields: Sequence[str] | None) -> dict[str, Component]:
    """The components by name: each setting's own, with the field in place of phi.

    A name that would mean two things is left out, such as k_pivot for a field called k.
    """
    keys = (*LISTS, *PLACES)
    found = [(key.replace("phi", f), Component(key, f)) for key in keys for f in fields or ()]
    names = [name for name, _ in found] + [key for key in SETTINGS if key not in keys]
    return {name: component for name, component in found if names.count(name) == 1}


def is_whole(value: Any) -> bool:
    """Whether a value for phi_start or the like is the whole setting, and not the field phi's."""
    return value is None or isinstance(value, Mapping) or as_list(value) is not None


def with_components(
    settings: Mapping[str, Any], values: Mapping[Component, Any], fields: Sequence[str]
) -> dict[str, Any]:
    """The settings that some components change, each as a whole."""
    changed: dict[str, Any] = {}
    for (key, field), value in values.items():
        if key in PLACES:
            changed[key] = changed.get(key, {}) | {field: value}
            continue
        if settings[key] is None:
            raise InputError(
                f"{key.replace('phi', field)} changes one entry of {key}, which the scenario does "
                f"not give. Give {key} as a list first."
            )
        whole = changed.setdefault(key, list(checked_list(key, settings[key], fields)))
        whole[fields.index(field)] = value
    return changed
