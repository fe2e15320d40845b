"""Writes a SymPy expression as a formula, so that it is checked and stored like any other."""

import re
import sys
from typing import Any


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
