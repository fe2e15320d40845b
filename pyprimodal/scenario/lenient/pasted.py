"""Formulas that come from elsewhere: from SymPy, or pasted from LaTeX or Mathematica."""

import re
import sys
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
