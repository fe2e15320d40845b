"""Reads the left side of an equation, such as `V(phi) =`, in front of a formula or as a key."""

import re
from collections.abc import Sequence

from ..errors import InputError
from .formula import plain_name
from .lenient.pasted import as_pasted, pasted_advice

# Other letters stand for other things, such as W for a superpotential.
_LETTERS = {"potential": "VU", "warp": "f", "lagrangian": "PLK", "coupling": "F"}
_LEFT_SIDE = re.compile(r"(?P<name>[^\W\d]\w*)\s*(?:[(\[](?P<arguments>[^()\[\]]*)[)\]])?")
_LONGEST = 400  # characters, which hold the names of 16 fields


def _is_name_of(key: str, name: str) -> bool:
    return name.lower() == key or name.partition("_")[0] in set(_LETTERS[key])


def formula_key(typed: str) -> str | None:
    """The key that a left side stands for, such as potential for V(phi), if it is one."""
    found = _LEFT_SIDE.fullmatch(typed.strip()[:_LONGEST])
    if not found or typed.strip().lower() in _LETTERS:
        return None
    if found["name"] in ("f", "F") and found["arguments"]:
        raise InputError(
            f"{typed} could be the warp of a DBI model, or the coupling F in F R / 2. Under "
            "[model], call it warp or coupling."
        )
    keys = ("potential", "lagrangian") if found["arguments"] or found["name"] == "V" else ()
    return next((key for key in keys if _is_name_of(key, found["name"])), None)


def right_side(key: str, text: str, variables: Sequence[str]) -> str:
    """A formula without its left side, which must be a function of the model's variables."""
    left, equals, right = text.partition("=")
    left = left.removesuffix(":")
    found = _LEFT_SIDE.fullmatch(left.strip()[:_LONGEST])
    if not (equals and found):
        return text
    opening = f'The {key} begins "{as_pasted(left).strip()} =".'
    if advice := pasted_advice(left):
        raise InputError(f"{opening} {advice}")
    if not _is_name_of(key, found["name"]):
        raise InputError(
            f"{opening} If that is the {key}, give the right-hand side alone, or call it "
            f"{_LETTERS[key][0]}({', '.join(variables)})."
        )
    if found["arguments"] is not None:
        named = [_variable(typed, variables) for typed in re.split("[,;]", found["arguments"])]
        is_enough = key == "coupling" or sorted(named) == sorted(variables)
        if not (is_enough and set(named) <= set(variables)):
            raise InputError(f"{opening} {_mend(key, named, variables)}")
    return right.strip(" ")  # a control character may be all that is left of a pasted command


def _variable(typed: str, variables: Sequence[str]) -> str:
    name = plain_name(typed)
    if name in variables:
        return name
    name = name.removesuffix("_")  # as Mathematica marks an argument
    return "phi" if name not in variables and name.lower() in ("phi", "varphi") else name


def _mend(key: str, named: Sequence[str], variables: Sequence[str]) -> str:
    mend = f"But it must be a function of {', '.join(variables)}: put just that in the brackets"
    if key in ("warp", "lagrangian"):
        return f"{mend}."
    listed = ", ".join(f'"{name}"' for name in named)
    return f"{mend}, or, if these are the fields, write fields = [{listed}] under [model]."
