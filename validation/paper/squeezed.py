"""The consistency relation, on the line k_L / k_S = 2 k_min / k_max."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pyprimodal as pm

from .cases import computed
from .drawing import panels, save
from .table import Row, at_most, near, number

_PAPER = {
    "quadratic": 5e-4,
    "dbi_deep": 1e-2,
    "dbi": 1e-2,
    "step_small": 5e-3,
    "step_large": 5e-3,
    "resonant": 1.1e-2,
    "dbi_resonant": 6.5e-2,
}
_OVER_EQUILATERAL = ("dbi_deep", "dbi")  # as the paper quotes them


def consistency(folder: Path) -> Iterator[Row]:
    """Each scenario must do as well as the paper reports."""
    for case, paper in _PAPER.items():
        quantity = "consistency relation" + ", over equilateral S" * (case in _OVER_EQUILATERAL)
        yield Row(case, quantity, number(paper), _departure(case, computed(case)), at_most(paper))


def correction(folder: Path) -> Iterator[Row]:
    """What is left is physical if it falls like (k_L / k_S)^2, which no numerical error would."""
    figure, ((axes,),) = panels(1, 1, 7.0, 4.2)
    for case in _PAPER:
        first = computed(case)
        results = [first, *(computed(case, k_min=first.k_min / by) for by in (2, 4))]
        ratios = np.array([2 * result.k_min / result.k_max for result in results])
        misses = [pm.checks.consistency(result).difference for result in results]
        axes.loglog(ratios, misses, "o-", label=case)
        slope = float(np.polyfit(np.log(ratios), np.log(misses), 1)[0])
        yield Row(case, "power of k_L / k_S in the remainder", "2", slope, near(2, 0.05))
    axes.loglog(ratios, 1e6 * ratios**2, "k:", label=r"$\propto (k_L / k_S)^2$")
    axes.set_xticks(ratios, [f"1/{1 / ratio:.0f}" for ratio in ratios])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="$k_L / k_S$", ylabel="relative departure from the consistency relation")
    figure.legend(loc="outside right center", frameon=False)
    save(figure, folder / "consistency.png")


def _departure(case: str, result: pm.Result) -> float:
    check = pm.checks.consistency(result)
    return check.difference_to_equilateral if case in _OVER_EQUILATERAL else check.difference
