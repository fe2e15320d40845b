"""The rows of the table, and their limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Limit:
    """The interval in which a figure must lie."""

    low: float
    high: float
    text: str


def at_most(high: float) -> Limit:
    """An upper bound."""
    return Limit(-math.inf, high, f"<= {number(high)}")


def at_least(low: float) -> Limit:
    """A lower bound."""
    return Limit(low, math.inf, f">= {number(low)}")


def near(value: float, fraction: float) -> Limit:
    """Within a fraction of a positive value, on either side."""
    low, high = value * (1 - fraction), value * (1 + fraction)
    return Limit(low, high, f"{number(value)} +- {fraction:.0%}")


@dataclass(frozen=True)
class Row:
    """One measured figure. One with no limit is only reported."""

    case: str
    quantity: str
    paper: str
    ours: float
    limit: Limit | None = None

    @property
    def broken(self) -> bool:
        """Whether the figure is outside its limit, or is no number at all."""
        if not math.isfinite(self.ours):
            return True
        return self.limit is not None and not self.limit.low <= self.ours <= self.limit.high


def markdown(rows: Sequence[Row]) -> str:
    """A table that reads well in a terminal too."""
    lines = [("Case", "Quantity", "Paper", "Ours", "Limit", "")]
    for row in rows:
        verdict = "BROKEN" if row.broken else "ok" if row.limit else ""
        limit = row.limit.text if row.limit else "none"
        lines.append((row.case, row.quantity, row.paper, number(row.ours, 3), limit, verdict))
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    cells = [list(map(str.ljust, line, widths)) for line in lines]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def number(value: float, digits: int = 4) -> str:
    """A figure as short text, such as 0.079 or 2.7e-5."""
    if value == 0 or not math.isfinite(value) or 0.01 <= abs(value) < 1000:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"
