"""Expressions as a graph in which equal parts are one node, so that derivatives stay small.

Arithmetic on numbers is done here only where it is exact. The rest, such as 2/3, stays in the
graph, and a program does it in its own precision. Two things are derived from an expression, node
by node: its derivatives, and the rate at which it could make a feature.
"""

import math
import operator
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any
from weakref import WeakValueDictionary

_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
}
# The formula machine caps the arguments of exp, sinh and cosh here.
_LARGEST_EXPONENT = 230.0
_RADIANS_A_PANEL = 6.0  # just under one period of a sine
# Functions such as tanh and exp change within this much of their argument's zero. Further away, a
# panel may cover half of the distance.
_FEATURE_WIDTH = 4.0


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A node. Make one with `number`, `symbol`, `apply` and Python's operators.

    Expressions that are built alike are the same object, so `is` compares them.
    """

    #: "number", "symbol", or an operation of the formula machine.
    operation: str
    operands: tuple["Expression", ...]
    #: A symbol's name.
    name: str
    #: The value in double precision if no symbol enters, which is NaN if it is not real.
    value: float | None
    #: The names of the symbols that enter.
    names: frozenset[str]
    known_derivatives: dict[str, "Expression"] = field(default_factory=dict)

    @property
    def is_number(self) -> bool:
        """Whether `value` is exact."""
        return self.operation == "number"

    @property
    def is_zero(self) -> bool:
        """Whether it is zero by its form, as is the derivative by a symbol that does not enter."""
        return self is ZERO

    def derivative(self, variable: "Expression") -> "Expression":
        """The partial derivative by a symbol. Each node is differentiated once."""
        name = variable.name

        def is_known(node: Expression) -> bool:
            return name not in node.names or name in node.known_derivatives

        for node in walk([self], is_known):
            slopes = [operand.known_derivatives.get(name, ZERO) for operand in node.operands]
            node.known_derivatives[name] = _chain_rule(node, slopes, name) if slopes else ONE
        return self.known_derivatives.get(name, ZERO)

    def __add__(self, operand: "Operand") -> "Expression":
        other = _node_of(operand)
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        return _arithmetic("add", self, other)

    def __sub__(self, operand: "Operand") -> "Expression":
        if self is (other := _node_of(operand)):
            return ZERO
        if self.is_zero or other.is_zero:
            return -other if self.is_zero else self
        return _arithmetic("subtract", self, other)

    def __mul__(self, operand: "Operand") -> "Expression":
        other = _node_of(operand)
        if self.is_zero or other.is_zero:
            return ZERO
        if self is ONE or other is ONE:
            return other if self is ONE else self
        return _arithmetic("multiply", self, other)

    def __truediv__(self, operand: "Operand") -> "Expression":
        if (other := _node_of(operand)).value == 0:
            return number(math.nan)
        return self if self.is_zero or other is ONE else _arithmetic("divide", self, other)

    def __pow__(self, operand: "Operand") -> "Expression":
        exponent = _node_of(operand)
        if exponent.is_zero or self is ONE:
            return ONE
        if exponent is ONE:
            return self
        if _is_even_power(self) and (exponent.value is None or not exponent.value.is_integer()):
            # This may have a kink, which only a sign makes plain.
            root, even = self.operands
            return (root * apply("sign", root)) ** (even * exponent)
        return _node("power", self, exponent)

    def __radd__(self, other: float) -> "Expression":
        return number(other) + self

    def __rsub__(self, other: float) -> "Expression":
        return number(other) - self

    def __rmul__(self, other: float) -> "Expression":
        return number(other) * self

    def __rtruediv__(self, other: float) -> "Expression":
        return number(other) / self

    def __rpow__(self, other: float) -> "Expression":
        return number(other) ** self

    def __neg__(self) -> "Expression":
        return -1 * self

    def __repr__(self) -> str:
        return self.name or (repr(self.value) if self.is_number else f"<{self.operation}>")


Operand = Expression | float

# The keys hold identities and no references, so a node lives only as long as its users do.
_nodes: WeakValueDictionary[tuple[Any, ...], Expression] = WeakValueDictionary()
_nodes_lock = threading.RLock()


def _node(
    operation: str, *operands: Expression, name: str = "", value: float | None = None
) -> Expression:
    key = (operation, name, value, *map(id, operands))
    with _nodes_lock:
        node = _nodes.get(key)
        if node is None:
            names = frozenset([name] if name else [])
            for operand in operands:
                names = operand.names if names <= operand.names else names | operand.names
            if operands and not names:
                value = _evaluated(operation, [operand.value for operand in operands])
            node = _nodes[key] = Expression(operation, operands, name, value, names)
        return node


def _evaluated(operation: str, values: list[Any]) -> float:
    if operation == "sign":
        return float((values[0] > 0) - (values[0] < 0))
    renamed = {"power": "pow", "abs": "fabs"}.get(operation, operation)
    try:
        return float((_ARITHMETIC.get(operation) or getattr(math, renamed))(*values))
    except (ArithmeticError, ValueError):
        return math.nan


def number(value: float) -> Expression:
    """A number, taken as exact."""
    return _node("number", value=float(value) + 0.0)  # The sum turns -0.0 into 0.0.


def symbol(name: str) -> Expression:
    """The symbol of that name."""
    return _node("symbol", name=name)


ZERO, ONE = number(0), number(1)


def apply(function: str, argument: Operand) -> Expression:
    """One of the formula machine's `FUNCTIONS` of an argument."""
    if function not in FUNCTIONS:
        raise ValueError(f"The formula machine has no function {function}.")
    operand = _node_of(argument)
    if function == "sqrt" and _is_even_power(operand):
        return operand**0.5
    node = _node(function, operand)
    is_capped = function in ("exp", "sinh", "cosh") and abs(operand.value or 0) > _LARGEST_EXPONENT
    if node.value is not None and (is_capped or function == "sign"):
        return number(node.value)
    return node


def sqrt(argument: Operand) -> Expression:
    """The square root."""
    return apply("sqrt", argument)


def atan2(y: Expression, x: Expression) -> Expression:
    """The angle of the point (x, y)."""
    return _node("atan2", y, x)


def table(argument: Expression, column: int) -> Expression:
    """A tabulated V for column 1, its slope for 2, and its feature rate for 3."""
    return _node("table", argument, number(column))


def walk(
    roots: Iterable[Expression], skip: Callable[[Expression], bool] = lambda _: False
) -> Iterator[Expression]:
    """Each node once, after its operands. A skipped node is not entered."""
    seen: set[Expression] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            yield node
        elif node not in seen and not skip(node):
            seen.add(node)
            stack.append((node, True))
            stack += [(operand, False) for operand in reversed(node.operands)]


def substituted(root: Expression, values: Mapping[str, Expression]) -> Expression:
    """An expression with others in place of the symbols of some names."""
    rebuilt: dict[Expression, Expression] = {}
    for node in walk([root]):
        operands = [rebuilt[operand] for operand in node.operands]
        rebuilt[node] = (
            _node(node.operation, *operands) if operands else values.get(node.name, node)
        )
    return rebuilt[root]


def _node_of(operand: Operand) -> Expression:
    return operand if isinstance(operand, Expression) else number(operand)


def _arithmetic(operation: str, left: Expression, right: Expression) -> Expression:
    node = _node(operation, left, right)
    values: list[Any] = [left.value, right.value, node.value]
    if left.is_number and right.is_number and all(map(math.isfinite, values)):
        first, second, result = map(Fraction, values)
        if _ARITHMETIC[operation](first, second) == result:
            return number(values[2])
    return node


def _is_even_power(node: Expression) -> bool:
    exponent = node.operands[1].value if node.operation == "power" and node.names else None
    return exponent is not None and exponent > 0 and exponent % 2 == 0


# The derivative of each function, from its argument x and its value y, in the machine's order.
_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y**2,
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: apply("cosh", x) ** -2,  # 1 - tanh^2 would cancel on a plateau.
    "asin": lambda x, y: (1 - x**2) ** -0.5,
    "acos": lambda x, y: -((1 - x**2) ** -0.5),
    "atan": lambda x, y: 1 / (1 + x**2),
    "asinh": lambda x, y: (x**2 + 1) ** -0.5,
    "acosh": lambda x, y: (x**2 - 1) ** -0.5,
    "atanh": lambda x, y: 1 / (1 - x**2),
    "erf": lambda x, y: 2 / sqrt(PI) * apply("exp", -(x**2)),
    "abs": lambda x, y: apply("sign", x),
    "sign": lambda x, y: ZERO,  # inflation/kinks.py finds where a delta function is lost.
}
FUNCTIONS = tuple(_SLOPES)
#: In the order of fortran/formula_machine.f90.
OPERATIONS = (*_ARITHMETIC, "power", *FUNCTIONS, "table", "atan2")
PI: Expression = apply("acos", -1)


def _chain_rule(node: Expression, slopes: list[Expression], name: str) -> Expression:
    if node.operation in _SLOPES:
        return _SLOPES[node.operation](node.operands[0], node) * slopes[0]
    (u, v), (du, dv) = node.operands, slopes
    match node.operation:
        case "add":
            return du + dv
        case "subtract":
            return du - dv
        case "multiply":
            return du * v + u * dv
        case "divide" if v.operation == "power" and v.operands[1].is_number and not dv.is_zero:
            # Far from a feature cosh^4 overflows, and 1 / cosh^4 must still have the slope 0.
            base, exponent = v.operands
            return du / v - exponent * node * (base.known_derivatives[name] / base)
        case "divide":
            return (du - node * dv) / v  # v^2 could overflow.
        case "power":
            by_exponent = ZERO if dv.is_zero else node * apply("log", u) * dv
            return v * du * u ** (v - 1) + by_exponent
        case "atan2":
            return (v * du - u * dv) / (u**2 + v**2)
        case "table" if v is ONE:
            return table(u, 2) * du
    raise ValueError("A tabulated potential has only its first derivative.")


def feature_rate(
    expressions: Iterable[Expression], slopes: Mapping[Expression, Expression], ignored: str = ""
) -> Expression:
    """The least number of panels per e-fold, given each field's d/dN.

    Error control cannot see a narrow feature that falls between its samples. The arguments of the
    functions that make the feature show it coming from afar, so each adds its own rate of change.
    Arguments that hold the symbol named `ignored` are passed over.
    """
    rates = []
    for node in walk(expressions):
        for argument in _feature_arguments(node):
            change = sum((argument.derivative(f) * slope for f, slope in slopes.items()), ZERO)
            if change.is_zero or ignored in argument.names:
                continue
            slope, size = apply("abs", change), apply("abs", argument)
            if node.operation == "table":
                rates.append(slope * table(argument, 3))
            elif node.operation in ("sin", "cos"):
                rates.append(slope / _RADIANS_A_PANEL)
            elif node.operation == "sign":
                # Close in on each kink, so that the time samples do too.
                rates.append(2 * slope / size)
            elif node.operation in ("divide", "power", "sqrt", "atan2"):
                rates.append(slope / size)
            else:
                rates.append(2 * slope / (_FEATURE_WIDTH + size))
    return sum(dict.fromkeys(rates), ZERO)


def _feature_arguments(node: Expression) -> list[Expression]:
    """The arguments through which a node can make a feature. Polynomials make none."""
    if node.operation == "divide":
        products = walk(node.operands[1:], lambda part: part.operation != "multiply")
        factors = [f for each in products for f in each.operands if f.operation != "multiply"]
        parts = dict.fromkeys(factors or node.operands[1:])
        return [part.operands[0] if part.operation == "power" else part for part in parts]
    if node.operation == "atan2":
        return [node.operands[0] ** 2 + node.operands[1] ** 2]
    if node.operation == "power":
        exponent = node.operands[1].value or 0.0
        return [] if exponent > 0 and exponent.is_integer() else [node.operands[0]]
    return [node.operands[0]] if node.operation in (*FUNCTIONS, "table") else []
