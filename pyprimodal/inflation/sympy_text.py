"""Writes a SymPy expression as a formula, so that it is checked and stored like any other."""

import re
from typing import Any

from sympy.printing.str import StrPrinter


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


def formula_text(expression: Any) -> str:
    """The expression in the syntax that `parse_formula` reads."""
    return str(_Printer().doprint(expression))
