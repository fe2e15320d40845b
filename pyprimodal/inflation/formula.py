"""Reads a typed formula into a SymPy expression. No text is ever evaluated as Python."""

import math
import operator
import re
import unicodedata
from collections.abc import Callable, Collection
from typing import Any

import sympy

from ..errors import InputError, unknown_name

MAX_LENGTH = 4000
MAX_DEPTH = 30


class Sign(sympy.Function):
    """The sign of a real number. Its derivative is taken as zero: the formula must not jump."""

    def fdiff(self, argindex: int = 1) -> Any:
        """The derivative away from zero."""
        return sympy.S.Zero


class Exp(sympy.Function):
    """The exponential. SymPy's own splits exp(a - b x) into factors that overflow."""

    def fdiff(self, argindex: int = 1) -> Any:
        """The derivative."""
        return self


class Tanh(sympy.Function):
    """The hyperbolic tangent. SymPy's own has the slope 1 - tanh^2, which cancels on a plateau."""

    def fdiff(self, argindex: int = 1) -> Any:
        """The derivative."""
        return sympy.cosh(self.args[0]) ** -2


def _sign(x: Any) -> Any:
    return float((x > 0) - (x < 0)) if isinstance(x, float) else Sign(x)


def _elementary(name: str) -> Callable[[Any], Any]:
    symbolic = {"exp": Exp, "tanh": Tanh}.get(name) or getattr(sympy, name)
    return lambda x: getattr(math, name)(x) if isinstance(x, float) else symbolic(x)


def _power(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, float):
        return Exp(exponent * math.log(base)) if isinstance(base, float) else base**exponent
    if isinstance(base, float):
        return math.pow(base, exponent)
    if abs(exponent) <= 64 and (2 * exponent).is_integer():
        return base ** sympy.Rational(int(2 * exponent), 2)
    return base**exponent


_NAMES = ["sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf"]
_INVERSES = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _elementary(name) for name in _NAMES},
    **{prefix + name: _elementary("a" + name) for name in _INVERSES for prefix in ("a", "arc")},
    "ln": _elementary("log"),
    "log10": lambda x: _elementary("log")(x) / math.log(10),
    "sech": lambda x: 1.0 / _elementary("cosh")(x),
    "erfc": lambda x: 1.0 - _elementary("erf")(x),
    "abs": lambda x: x * _sign(x),
    "sign": _sign,
    "heaviside": lambda x: (1.0 + _sign(x)) / 2.0,
    "max": lambda x, y: (x + y + (x - y) * _sign(x - y)) / 2.0,
    "min": lambda x, y: (x + y - (x - y) * _sign(x - y)) / 2.0,
}
_TWO_ARGUMENTS = {"max", "min"}

_SUPERSCRIPTS = re.compile("[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_SIGNS = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2013\u2014", "-"),
        **dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2062", "*"),
        **dict.fromkeys("\u00f7\u2044\u2215", "/"),
        **dict.fromkeys("\u200b\u2061\ufeff"),
        **dict.fromkeys("[{", "("),
        **dict.fromkeys("]}", ")"),
        "\u221a": " sqrt",
    }
)
_FRACTIONS = re.compile("[\u00bc-\u00be\u2150-\u215e]")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?:_dp\b)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|\S))"
)
_GREEK = re.compile("[\u0391-\u03a9\u03b1-\u03c9]")


def _greek_name(letter: re.Match[str]) -> str:
    words = unicodedata.name(letter[0], "?").replace("LAMDA", "LAMBDA").split()
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()


def plain_name(name: str) -> str:
    """A name with its Greek letters spelt out and its subscripts lowered."""
    return _GREEK.sub(_greek_name, unicodedata.normalize("NFKC", name)).strip()


def _tokens(text: str, known: Collection[str]) -> list[tuple[str, str]]:
    text = _SUPERSCRIPTS.sub(r"^(\g<0>)", text)
    text = _FRACTIONS.sub(r"(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    tokens = []
    for match in _TOKEN.finditer(text.strip()):
        kind = str(match.lastgroup)
        if kind == "name" and plain_name(match[kind]) not in known:
            # In print, a Greek letter beside another letter is a product.
            factors = re.split(f"(?<!_)(?={_GREEK.pattern})", match[kind])
            tokens += [(kind, plain_name(factor)) for factor in factors if factor]
        else:
            tokens.append((kind, plain_name(match[kind]).replace("**", "^")))
    return [*tokens, ("end", "")]


class _Parser:
    """Recursive descent. Numbers stay Python floats, so no formula makes SymPy grind."""

    def __init__(self, text: str, symbols: Collection[str]) -> None:
        self._symbols = symbols
        self._tokens = _tokens(text, symbols)[::-1]
        self._depth = 0

    def whole(self) -> Any:
        value = self._sum()
        if self._tokens[-1][0] != "end":
            raise self._unexpected()
        return value

    def _take(self, *signs: str) -> str:
        return self._tokens.pop()[1] if self._tokens[-1][1] in signs else ""

    def _unexpected(self) -> InputError:
        kind, text = self._tokens[-1]
        if kind == "end":
            return InputError("It ends too soon: a bracket is open or a term is missing.")
        hints = {",": " Write decimals with a point.", "=": " Give the right-hand side alone."}
        hint = hints.get(text, "")
        return InputError(f"'{text}' is not expected where it stands.{hint}")

    def _sum(self) -> Any:
        value = self._product()
        while sign := self._take("+", "-"):
            value = _finite(operator.add if sign == "+" else operator.sub, value, self._product())
        return value

    def _product(self) -> Any:
        value, divided = self._signed(), False
        while True:
            kind, text = self._tokens[-1]
            if sign := self._take("*", "/"):
                divided = sign == "/"
            elif kind != "name" and text != "(":
                return value
            elif divided:
                raise InputError(
                    f"It is unclear whether '{text}' is above or below the division before it. "
                    "Add * or brackets."
                )
            value = _finite(operator.truediv if divided else operator.mul, value, self._signed())

    def _signed(self) -> Any:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"It is nested more than {MAX_DEPTH} deep. Simplify it.")
        if sign := self._take("+", "-"):
            value = -self._signed() if sign == "-" else self._signed()
        else:
            value = self._atom()
            if self._take("^"):
                value = _finite(_power, value, self._signed())
        self._depth -= 1
        return value

    def _atom(self) -> Any:
        kind, text = self._tokens[-1]
        if self._take("("):
            return self._bracketed(1, "A bracket")[0]
        if kind not in ("number", "name"):
            raise self._unexpected()
        self._tokens.pop()
        if kind == "number":
            return _finite(float, text.lower().removesuffix("_dp").replace("d", "e"))
        lower = text.lower()
        if lower in _FUNCTIONS and self._take("("):
            return _finite(_FUNCTIONS[lower], *self._bracketed(1 + (lower in _TWO_ARGUMENTS), text))
        if text in self._symbols:
            return sympy.Symbol(text)
        if lower in ("phi", "varphi") and "phi" in self._symbols:
            return sympy.Symbol("phi")
        if lower == "pi":
            return math.pi
        if text == "e" and self._tokens[-1][1] == "^":
            return math.e
        if lower in _FUNCTIONS:
            raise InputError(f"{text} needs its argument in brackets, as in {text}(x)^2.")
        if self._take("("):
            raise unknown_name("function", text, _FUNCTIONS)
        if not self._symbols:
            raise InputError(f"'{text}' is no number. Give one, with no name or unit.")
        error = unknown_name("symbol", text, self._symbols)
        raise InputError(f"{error} A new name needs a value under [parameters].")

    def _bracketed(self, count: int, owner: str) -> list[Any]:
        values = [self._sum()]
        while self._take(","):
            values.append(self._sum())
        if len(values) != count:
            raise InputError(f"{owner} takes {count} value(s), not {len(values)}.")
        if not self._take(")"):
            raise self._unexpected()
        return values


def _finite(operation: Callable[..., Any], *operands: Any) -> Any:
    """The operation's result, with any pure number as a float."""
    try:
        value = operation(*operands)
        if not isinstance(value, float) and (value.is_number or value.has(sympy.zoo)):
            value = float(value)
    except (ArithmeticError, TypeError, ValueError):
        value = math.nan
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError("It holds a number that is infinite, complex or undefined.")
    return value


def names_in(text: str, known: Collection[str]) -> set[str]:
    """The names that a formula uses."""
    return {token for kind, token in _tokens(text[:MAX_LENGTH], known) if kind == "name"}


def parse_formula(what: str, text: str, symbols: Collection[str]) -> Any:
    """The SymPy expression for a formula in the given symbols; `what` names it in errors."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The {what} is longer than the limit of {MAX_LENGTH} characters.")
    try:
        value = _Parser(text, symbols).whole()
    except InputError as error:
        raise InputError(f'Cannot read the {what} "{text[:200]}". {error}') from None
    return sympy.Float(value) if isinstance(value, float) else value
