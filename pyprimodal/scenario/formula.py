"""Reads a typed formula into an expression. No text is ever evaluated as Python."""

import itertools
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

from ..errors import InputError, unknown_name
from ..formulas.expression import ONE, PI, Expression, apply, atan2, number, symbol
from ..inflation.history import model as history
from .lenient.pasted import GREEK, as_pasted, is_phi, pasted_advice, plain_name
from .lenient.textfile import RAISED, UNSIGNED

#: Of names, numbers and signs. `understood` adds only *, ^ and brackets, which do not count.
MAX_TERMS = 4000
MAX_LENGTH = 40_000
MAX_DEPTH = 30

_E = apply("exp", 1)


def _power(base: Expression, exponent: Expression) -> Expression:
    if base is _E:
        return apply("exp", exponent)
    if base.value is not None and exponent.value is None:
        return apply("exp", exponent * _finite(apply("log", base)))
    return base**exponent


def _quotient(value: Expression, divisor: Expression) -> Expression:
    """Divides by each power in turn, as a product of them could overflow far from a feature."""
    rest, parts = ONE, [divisor]
    while parts:
        part = parts.pop()
        if part.operation == "multiply" and part.names:
            parts += part.operands
        elif part.operation == "power" and part.names and part.operands[1].is_number:
            value = value / part
        else:
            rest = part * rest
    return value / rest


def _heaviside(x: Expression) -> Expression:
    return (1 + apply("sign", x)) / 2


def _choice(test: Expression, if_positive: Expression, if_negative: Expression) -> Expression:
    """Unlike (x + y + |x - y|) / 2, this keeps the digits of the smaller."""
    weight = _heaviside(test)
    return weight * if_positive + (1 - weight) * if_negative


_NAMES = ["sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "sign"]
_INVERSES = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_FUNCTIONS: dict[str, Callable[..., Expression]] = {
    **{name: partial(apply, name) for name in _NAMES},
    **{start + name: partial(apply, "a" + name) for name in _INVERSES for start in ("a", "arc")},
    "ln": partial(apply, "log"),
    "log10": lambda x: apply("log", x) / apply("log", 10),
    "sech": lambda x: apply("cosh", x) ** -1,
    "erfc": lambda x: 1 - apply("erf", x),
    "abs": lambda x: x * apply("sign", x),
    "heaviside": _heaviside,
    "atan2": atan2,
    "arctan2": atan2,
    "max": lambda x, y: _choice(x - y, x, y),
    "min": lambda x, y: _choice(x - y, y, x),
}
_TWO_ARGUMENTS = {"atan2", "arctan2", "max", "min"}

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
    rf"\s*(?:(?P<number>{UNSIGNED}(?:_dp\b)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|\S))"
)
_MIXED_NUMBER = re.compile(rf"(?<![\w.^])(?<!\*\*)[0-9]+\s*{_FRACTIONS.pattern}")
# Text copied from a PDF loses its raised type: 6 x 10-6 and 10-6, or 2 x 1015 for 2e15.
_FLAT_POWER = re.compile(
    r"(?:[0-9.]\s*\*\s*10\s*[-+]\s*|(?<![\w.^/])(?<!\*\*)(?<![0-9.][eEdD][-+])10-)[0-9]+(?![\w.])"
)
# What only a keyboard gives is arithmetic: 2*10 - 6, 2*10+6 and (10-3*phi).
_TYPED_TEN = re.compile(r"(?:(?<=\*)|(?<=\* ))10(?= - | ?\+)|(?<=\()10(?=-[0-9]+ ?\*)")
_FLAT_POSITIVE_POWER = re.compile(r"[0-9.]\s*[\u00d7\u00b7\u22c5]\s*10[1-9][0-9]?(?![\w.])")
_PLANCK_MASS = re.compile("M_?(?i:p|pl|planck)")
_OTHER_PLANCK_MASS = re.compile("m_?(?i:p|pl|planck)")  # which many authors do not reduce
_COEFFICIENT = re.compile(f"[lL]am(?:bda)?|V_?0|pi|{_PLANCK_MASS.pattern}")  # never an exponent
_SUBSCRIPT = re.compile(r"\b(\w+_)\((\w+)\)")  # its braces are brackets by now


def is_function(name: str) -> bool:
    """Whether formulas know a function of this name."""
    return name.lower() in _FUNCTIONS


def is_built_in(name: str) -> bool:
    """Whether a name has a mathematical meaning, if it is no symbol."""
    return name == "e" or name.lower() == "pi" or is_function(name)


def is_planck_mass(name: str) -> bool:
    """Whether a name is one of the usual spellings of the reduced Planck mass."""
    return bool(_PLANCK_MASS.fullmatch(name))


def is_of_history(symbols: Collection[str]) -> bool:
    """Whether these symbols are those of a history's formulas."""
    return all(name in symbols for name in (history.TIME, *history.KEYS))


class _Token(NamedTuple):
    kind: str  # "number", "name", "sign" or "end"
    text: str
    is_joined: bool  # No space stands before it.


def _is_raised(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def _plain_text(text: str, as_format_1: bool = False) -> str:
    if as_format_1:
        text = re.sub(RAISED, r"^(\g<0>)", text)
    else:
        runs = ((raised, "".join(run)) for raised, run in itertools.groupby(text, _is_raised))
        text = "".join(f"^({run})" if raised else run for raised, run in runs)
    text = _FRACTIONS.sub(r"(\g<0>)", text)
    return re.sub(r"\s+", " ", unicodedata.normalize("NFKC", text).translate(_SIGNS)).strip()


def _refuse_unclear_numbers(text: str) -> None:
    plain = _plain_text(_TYPED_TEN.sub("10.0", text))
    if found := _FLAT_POWER.search(plain) or _FLAT_POSITIVE_POWER.search(text):
        raise InputError(
            f"'{found[0]}' could be a power of ten that lost its raised type. Write such a number "
            "like 6e-6. If plain arithmetic is meant, add a decimal point, as in 10.0 - 6."
        )
    if found := _MIXED_NUMBER.search(text):
        raise InputError(f"'{found[0]}' could mean two things, a sum or a product. Add + or *.")


def _tokens(plain: str, known: Collection[str]) -> list[_Token]:
    tokens = []
    plain = _SUBSCRIPT.sub(lambda s: s[0] if plain_name(s[1]) in known else s[1] + s[2], plain)
    for match in _TOKEN.finditer(plain):
        kind = str(match.lastgroup)
        parts = [match[kind]]
        if kind == "name" and plain_name(match[kind]) not in known:
            # In print, a Greek letter beside another letter is a product.
            parts = list(filter(None, re.split(f"(?<!_)(?={GREEK.pattern})", match[kind])))
        for i, part in enumerate(parts):
            is_joined = i > 0 or match.start() == match.start(kind)
            tokens.append(_Token(kind, plain_name(part).replace("**", "^"), is_joined))
    return [*tokens, _Token("end", "", False)]


class _Parser:
    """Recursive descent, which also spells out what it reads, with a method for each rule below.

        sum     = product, {("+" | "-"), product}
        product = signed, {["*" | "/"], signed}
        signed  = ("+" | "-"), signed | atom, ["^", signed]
        atom    = number | name | [function], "(", sum, {",", sum}, ")"

    With `as_format_1`, it settles what could mean two things as files of that format did. With
    `values`, it puts those in place of the symbols.
    """

    def __init__(
        self,
        text: str,
        symbols: Collection[str],
        as_format_1: bool,
        values: Mapping[str, float] | None,
    ) -> None:
        self._symbols, self._values = symbols, values
        self._is_strict = not as_format_1
        if self._is_strict:
            _refuse_unclear_numbers(text)
        self._tokens = _tokens(_plain_text(text, as_format_1), symbols)[::-1]
        if sum(token.text not in ("*", "^", "(", ")", "") for token in self._tokens) > MAX_TERMS:
            raise InputError(f"It is over the limit of {MAX_TERMS} names, numbers and signs.")
        self._depth = 0
        self._spelt: list[str] = []
        self.expression = self._sum()
        if self._next.kind != "end":
            raise self._unexpected()

    @property
    def explicit_text(self) -> str:
        # The decimal point keeps a product with 10 from looking like a flattened power.
        return re.sub(r"(?<=[0-9.] \* 10)(?= [-+] [0-9])", ".0", "".join(self._spelt))

    @property
    def _next(self) -> _Token:
        return self._tokens[-1]

    def _take(self, *signs: str, spelling: str = "{}") -> str:
        if self._next.text not in signs:
            return ""
        self._spelt.append(spelling.format(self._next.text))
        return self._tokens.pop().text

    def _unexpected(self) -> InputError:
        if self._next.kind == "end":
            return InputError("It ends too soon: a bracket is open or a term is missing.")
        hints = {",": " Write decimals with a point.", "=": " Give the right-hand side alone."}
        hint = hints.get(self._next.text, "")
        return InputError(f"'{self._next.text}' is not expected where it stands.{hint}")

    def _factor_follows(self) -> bool:
        return self._next.kind == "name" or self._next.text == "("

    def _sum(self) -> Expression:
        value = self._product()
        while sign := self._take("+", "-", spelling=" {} "):
            value = _finite((operator.add if sign == "+" else operator.sub)(value, self._product()))
        return value

    def _product(self) -> Expression:
        value, divided = self._signed(), False
        while True:
            if sign := self._take("*", "/", spelling=" {} "):
                divided = sign == "/"
            elif not self._factor_follows():
                return value
            elif divided:
                raise InputError(
                    f"It is unclear whether '{self._next.text}' is above or below the division "
                    "before it. Add * or brackets: 1/2 * m^2 has it above, and 1/(2 m^2) below."
                )
            else:
                self._spelt.append(" * ")
            factor = self._signed()
            value = _finite(_quotient(value, factor) if divided else value * factor)

    def _signed(self) -> Expression:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"It is nested more than {MAX_DEPTH} deep. Simplify it.")
        if sign := self._take("+", "-"):
            value = -self._signed() if sign == "-" else self._signed()
        else:
            value = self._atom()
            if self._take("^"):
                value = _finite(_power(value, self._exponent(value)))
        self._depth -= 1
        return value

    def _exponent(self, base: Expression) -> Expression:
        start, is_bracketed = len(self._spelt), self._next.text == "("
        exponent = self._signed()
        if is_bracketed:
            return exponent
        # A space ends the exponent in m^2 phi^2, but e^-a phi is as likely to mean e^(-a phi).
        is_close = self._factor_follows() and (self._next.is_joined or base is _E)
        if self._is_strict and is_close and self._may_extend(base, exponent):
            raise InputError(
                f"It could mean two things: '{self._next.text}' may be in the exponent before it, "
                "or a factor. Put the exponent in brackets, or add *."
            )
        if len(self._spelt) > start + 1:
            self._spelt[start:] = ["(", *self._spelt[start:], ")"]
        return exponent

    def _may_extend(self, base: Expression, exponent: Expression) -> bool:
        """Whether the next factor could belong to an exponent, as in phi^2n but not m^2phi^2."""
        ahead = [token.text for token in reversed(self._tokens)]
        is_call = is_function(ahead[0]) and ahead[1] == "("
        depths = itertools.accumulate((text == "(") - (text == ")") for text in ahead)
        end = next((i for i, depth in enumerate(depths) if i >= is_call and depth == 0), -2) + 1
        has_field = any(is_phi(text) or text == "X" for text in ahead[:end])
        if base is _E or (base.is_number and exponent.names):
            return not (has_field and "phi" in exponent.names)
        has_function = any(is_function(a) and b == "(" for a, b in itertools.pairwise(ahead[:end]))
        return not (
            has_field or has_function or ahead[end] == "^" or _COEFFICIENT.fullmatch(ahead[0])
        )

    def _atom(self) -> Expression:
        kind, text, _ = self._next
        if text == "(":
            # An exponent is one level deep, with brackets or without.
            is_exponent = self._spelt[-1:] == ["^"]
            self._take("(")
            self._depth -= is_exponent
            value = self._bracketed(1, "A bracket")[0]
            self._depth += is_exponent
            return value
        if kind not in ("number", "name"):
            raise self._unexpected()
        self._take(text)
        return self._number(text) if kind == "number" else self._named(text)

    def _number(self, text: str) -> Expression:
        # 2d-1 may be a product with d, less a small number, but 1.8d-11 and 1.d-2 are Fortran's.
        fortran = re.fullmatch(r"[0-9.]*[0-9]([dD])[-+][0-4]", text)
        if self._is_strict and fortran and fortran[1] in self._symbols:
            raise InputError(
                f"'{text}' could mean two things, as {fortran[1]} is a parameter. Write a power "
                "of ten with e, or a product with *."
            )
        self._spelt[-1] = plain = text.lower().removesuffix("_dp").replace("d", "e")
        if math.isinf(float(plain)):
            raise InputError("It holds a number over the limit of 1e308, which counts as infinite.")
        return number(float(plain))

    def _named(self, text: str) -> Expression:
        lower = text.lower()
        if lower in _FUNCTIONS and self._take("("):
            return _finite(_FUNCTIONS[lower](*self._bracketed(1 + (lower in _TWO_ARGUMENTS), text)))
        if text in history.KEYS and self._next.text == "(" and is_of_history(self._symbols):
            self._drop_time(text)
        if text in self._symbols:
            return symbol(text) if self._values is None else number(self._values[text])
        if is_phi(text) and "phi" in self._symbols and self._values is None:
            self._spelt[-1] = "phi"
            return symbol("phi")
        if lower == "pi":
            return PI
        if text == "e" and self._next.text == "^":
            return _E
        # A Planck mass that the user defines in another spelling may not be 1, and Mp may be M * p.
        may_be_product = text[0] in self._symbols and text[1:] in self._symbols
        if is_planck_mass(text) and not (may_be_product or any(map(is_planck_mass, self._symbols))):
            return ONE
        raise self._unknown(text)

    def _drop_time(self, key: str) -> None:
        """After a key of a history, (N) is no factor. Nor can another time be read as one."""
        ahead = itertools.takewhile(lambda token: token.text != ")", reversed(self._tokens))
        inside = list(ahead)[1:]
        names = {token.text for token in inside if token.kind == "name"}
        if [token.text for token in inside] == [history.TIME] and len(self._tokens) > 3:
            del self._tokens[-3:]
        elif len(inside) == 1 or (self._next.is_joined and history.TIME in names):
            raise InputError(
                f"{key}(...) could be a product, or {key} at another time. Add * for a product. "
                f"{key} alone is its value at N, and no other can be used."
            )

    def _unknown(self, text: str) -> InputError:
        if is_function(text):
            return InputError(f"{text} needs its argument in brackets, as in {text}(x)^2.")
        if _OTHER_PLANCK_MASS.fullmatch(text):
            return InputError(
                f"'{text}' could be the Planck mass, reduced or not. Write M_pl for the reduced "
                f'one, which is 1, or put {text} = "sqrt(8 pi)" under [parameters] for the other.'
            )
        if text == "E" and self._next.text == "^":
            return InputError(
                "Unknown symbol 'E'. For Mathematica's E^x, type exp(x). A parameter needs a "
                "value under [parameters]."
            )
        if self._take("("):
            error = unknown_name("function", text, _FUNCTIONS)
            return InputError(f"{error} If {text} is a factor, give it a value under [parameters].")
        if not self._symbols:
            return InputError(
                f"'{text}' is no number. Give one, with no name or unit: masses and fields are in "
                "units of the reduced Planck mass, which is 2.435e18 GeV."
            )
        error = unknown_name("symbol", text, self._symbols)
        if is_of_history(self._symbols):
            return InputError(
                f"{error} A new name needs a value under [parameters]. A history's time is N, the "
                "e-folds since the pivot crossed."
            )
        if self._values is not None:
            return InputError(
                f"{error} A new name needs a value under [parameters]. A number takes no unit: "
                "masses are in units of the reduced Planck mass, which is 2.435e18 GeV."
            )
        return InputError(
            f"{error} A new name needs a value under [parameters]. If it is another field, list "
            'them all under [model], as in fields = ["phi", "chi"].'
        )

    def _bracketed(self, count: int, owner: str) -> list[Expression]:
        values = [self._sum()]
        while self._take(",", spelling=", "):
            values.append(self._sum())
        if len(values) != count:
            raise InputError(f"{owner} takes {count} value(s), not {len(values)}.")
        if not self._take(")"):
            raise self._unexpected()
        return values


def _finite(expression: Expression) -> Expression:
    if expression.value is not None and not math.isfinite(expression.value):
        raise InputError("It holds a number that is infinite, complex or undefined.")
    return expression


def _parsed(
    what: str,
    text: str,
    symbols: Collection[str],
    as_format_1: bool = False,
    values: Mapping[str, float] | None = None,
) -> _Parser:
    if len(text) > MAX_LENGTH:
        raise InputError(f"The {what} is longer than the limit of {MAX_LENGTH} characters.")
    try:
        return _Parser(text, symbols, as_format_1, values)
    except InputError as error:
        cause = pasted_advice(text) or error
        raise InputError(f'Cannot read the {what} "{as_pasted(text[:200])}". {cause}') from None


@lru_cache(maxsize=512)  # A scan asks again at every point, for each entry of a metric.
def names_in(text: str, known: frozenset[str]) -> frozenset[str]:
    """The names that a formula uses."""
    tokens = _tokens(_plain_text(text[:MAX_LENGTH]), known)
    return frozenset(token.text for token in tokens if token.kind == "name")


def parameters_in(text: str, parameters: Collection[str]) -> list[str]:
    """Those that a value uses. In a value, a name such as pi keeps its mathematical meaning."""
    used = names_in(text, frozenset(parameters))
    return sorted(name for name in used.intersection(parameters) if not is_built_in(name)) + [
        name for name in parameters if is_planck_mass(name) and any(map(is_planck_mass, used))
    ]


def parse_formula(what: str, text: str, symbols: Collection[str]) -> Expression:
    """The expression for a formula in the given symbols; `what` names it in errors."""
    return _parsed(what, text, symbols).expression


def formula_value(what: str, text: str, values: Mapping[str, float]) -> float:
    """The number that a formula comes to, with values for its symbols."""
    value = _parsed(what, text, values, values=values).expression.value
    assert value is not None
    return float(value)


def understood(text: str, symbols: Collection[str]) -> str:
    """The formula as it is read, with every * and ^ written. It reads back as the same."""
    return _parsed("formula", text, symbols).explicit_text


def migrated_formula(text: str, symbols: Collection[str]) -> str:
    """A formula from a file of format 1, rewritten if it would not now mean what it meant then."""
    then = _parsed("formula", text, symbols, as_format_1=True)
    try:
        is_same = parse_formula("formula", text, symbols) is then.expression
    except InputError:
        is_same = False
    return text if is_same else then.explicit_text
