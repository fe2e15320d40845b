"""How fast a model's formulas could do something new, as the fields move.

Error control cannot see a narrow feature that falls between its samples. The arguments of the
functions that make the feature show it coming from afar.
"""

from collections.abc import Iterable, Mapping

from .expression import FUNCTIONS, ZERO, Expression, apply, factors, table, walk

_RADIANS_A_PANEL = 6.0  # just under one period of a sine
# Functions such as tanh and exp change within this much of their argument's zero. Further away, a
# panel may cover half of the distance.
_FEATURE_WIDTH = 4.0


def feature_rate(
    expressions: Iterable[Expression], slopes: Mapping[Expression, Expression], ignored: str = ""
) -> Expression:
    """The least number of panels per e-fold, given each field's d/dN.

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
        parts = factors(node.operands[1])
        return [part.operands[0] if part.operation == "power" else part for part in parts]
    if node.operation == "atan2":
        return [node.operands[0] ** 2 + node.operands[1] ** 2]
    if node.operation == "power":
        exponent = node.operands[1].value or 0.0
        return [] if exponent > 0 and exponent.is_integer() else [node.operands[0]]
    return [node.operands[0]] if node.operation in (*FUNCTIONS, "table") else []
