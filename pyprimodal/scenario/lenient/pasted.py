"""Names and formulas as they come from elsewhere: from print, LaTeX, Mathematica or SymPy.

They may have Greek letters, or a left side such as `V(phi) =`.
"""

import re
import sys
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from ...errors import InputError

# What a string in TOML or Python makes of a backslash and a letter.
_ESCAPES = {"\a": "a", "\b": "b", "\f": "f", "\v": "v", "\t": "t", "\n": "n", "\r": "r"}
# Tabs and line ends are also plain spacing, so they count only before the rest of a command.
_EATEN = re.compile(
    r"[\a\b\f\v][A-Za-z]*"
    r"|(?:\t(?:anh?|au|heta|imes|frac|ilde|ext[a-z]*)|\n(?:u|abla)|\r(?:ho|ight|m))(?![A-Za-z])"
)
_IN_LATEX = (
    r"Type it with no backslashes, as in m^2 * phi^2 / 2 for \frac{1}{2} m^2 \phi^2, or "
    r"tanh(phi / mu) for \tanh\left(\phi/\mu\right)."
)
_IN_MATHEMATICA = {
    r"\\\[": r"Type phi for \[Phi], and so on.",
    r"\*\^": "Type 6e-6 for 6*^-6.",
    r"Subscript\[": "Type V0 for Subscript[V, 0].",
}
GREEK = re.compile("[\u0391-\u03a9\u03b1-\u03c9]")
# Other letters stand for other things, such as W for a superpotential.
_LETTERS = {"potential": "VU", "warp": "f", "lagrangian": "PLK", "coupling": "F"}
_LEFT_SIDE = re.compile(r"(?P<name>[^\W\d]\w*)\s*(?:[(\[](?P<arguments>[^()\[\]]*)[)\]])?")
_LONGEST = 400  # characters, which hold the names of 16 fields


@lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    """A name with its Greek letters spelt out and its subscripts lowered."""
    return GREEK.sub(_greek_name, unicodedata.normalize("NFKC", name)).strip()


def _greek_name(letter: re.Match[str]) -> str:
    words = unicodedata.name(letter[0], "?").replace("LAMDA", "LAMBDA").split()
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()


def is_phi(name: str) -> bool:
    """Whether a name is one of the spellings of the field phi."""
    return name.lower() in ("phi", "varphi")


def spelling(key: str) -> str:
    """A key in lower case, with underscores between its words."""
    return re.sub(r"[-\s]+", "_", plain_name(key)).lower()


def as_pasted(text: str) -> str:
    """The text with the backslashes that a string turned into control characters."""
    return _EATEN.sub(lambda found: f"\\{_ESCAPES[found[0][0]]}{found[0][1:]}", text)


def pasted_advice(text: str) -> str:
    """Sentences on why some text cannot be read, if it was pasted; or else none."""
    if mends := [mend for sign, mend in _IN_MATHEMATICA.items() if re.search(sign, text)]:
        return f"It looks like Mathematica, whose own notation is not read. {' '.join(mends)}"
    if eaten := _EATEN.search(text):
        command = as_pasted(eaten[0])
        character = {"\t": "a tab", "\n": "a new line"}.get(eaten[0][0], "a control character")
        return (
            f"It looks like LaTeX, which is not read: between quotes, the {command[:2]} of "
            f"{command} turned into {character}. {_IN_LATEX}"
        )
    if re.search(r"\\[A-Za-z,;!(]|\$", text):
        return f"It looks like LaTeX, which is not read. {_IN_LATEX}"
    return ""


def require_plain_name(what: str, name: str) -> None:
    """Refuse a pasted name, which might otherwise lose its first letter unseen."""
    if advice := pasted_advice(name):
        raise InputError(f"'{as_pasted(name[:60])}' cannot name a {what}. {advice}")


def is_sympy(given: Any) -> bool:
    """Whether it is a SymPy expression. Whoever made one has imported SymPy already."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(given, sympy.Expr)


def formula_text(expression: Any) -> str:
    """The expression in the syntax that `parse_formula` reads."""
    from sympy.printing.str import StrPrinter  # SymPy is slow to import, and seldom needed.

    class _Printer(StrPrinter):
        def _print_Float(self, number: Any) -> str:
            return repr(float(number))

        def _print_Exp1(self, _: Any) -> str:
            return "exp(1)"

        def _print_ImaginaryUnit(self, _: Any) -> str:
            return "sqrt(-1)"

        def _print_Symbol(self, symbol: Any) -> str:
            name = re.sub(r"[\\{}]", "", symbol.name)
            return "phi" if name == "varphi" else name

    return str(_Printer().doprint(expression))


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
    if not (equals and found and key in _LETTERS):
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


def _is_name_of(key: str, name: str) -> bool:
    return name.lower() == key or name.partition("_")[0] in set(_LETTERS[key])


def _variable(typed: str, variables: Sequence[str]) -> str:
    name = plain_name(typed)
    if name in variables:
        return name
    name = name.removesuffix("_")  # as Mathematica marks an argument
    return "phi" if name not in variables and is_phi(name) else name


def _mend(key: str, named: Sequence[str], variables: Sequence[str]) -> str:
    mend = f"But it must be a function of {', '.join(variables)}: put just that in the brackets"
    if key in ("warp", "lagrangian"):
        return f"{mend}."
    listed = ", ".join(f'"{name}"' for name in named)
    return f"{mend}, or, if these are the fields, write fields = [{listed}] under [model]."
