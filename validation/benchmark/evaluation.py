"""The cost of evaluating a result, of expanding it in splines, and of a fit on the tetrapyd."""

import statistics
from functools import partial

import numpy as np

import pyprimodal as pm

from ..paper.cases import on_default_range
from .timing import cpu_seconds, dgemm_seconds, in_fresh_process, median_seconds, peak_megabytes

_SPLINE_CASES = "dbi", "step_large", "resonant", "dbi_resonant"


def _wide_dbi(nudge: float = 1.0) -> pm.Result:
    """`dbi` on the range that the CMB needs, with every parameter times `nudge`."""
    scenario = pm.Scenario.example("dbi").replace(k_min=3e-5, k_max=0.35)
    return pm.compute(scenario.replace(**{n: v * nudge for n, v in scenario.parameters.items()}))


def measure_evaluation() -> tuple[float, float, float]:
    """Units for a million scattered triangles and for as large a grid, and the memory added."""
    result = _wide_dbi()
    sides = np.random.default_rng(0).uniform(result.k_min, result.k_max, (3, 10**6))
    before = peak_megabytes()
    scattered = statistics.median(cpu_seconds(lambda: result.shape(*sides)) for _ in range(3))
    added = peak_megabytes() - before
    grid, unit = median_seconds(lambda: result.shape(*np.ix_(*sides[:, :100]))), dgemm_seconds()
    return scattered / unit, grid / unit, added


def measure_splines(name: str) -> tuple[int, float, float]:
    """The size for tol=1e-3, and units for choosing and fitting it and for a million triangles."""
    result = pm.compute(on_default_range(name))
    expansion = result.expand(tol=1e-3)
    sides = np.random.default_rng(0).uniform(result.k_min, result.k_max, (3, 10**6))
    expanding = median_seconds(lambda: result.expand(tol=1e-3))
    scattered, unit = median_seconds(lambda: expansion.shape(*sides)), dgemm_seconds()
    return expansion.basis.size, expanding / unit, scattered / unit


def measure_fit() -> tuple[float, float, float]:
    """Units for the first fit in a basis and for that of each new model, and the memory added."""
    results = [_wide_dbi(1 + 1e-3 * n) for n in range(6)]
    results[0].expand("P01ns", 10, 0.965, "tetrapyd")  # so that no import is timed
    before = peak_megabytes()
    first, *later = (
        cpu_seconds(partial(r.expand, "P01ns", 30, 0.965, "tetrapyd")) for r in results
    )
    added, unit = peak_megabytes() - before, dgemm_seconds()
    return first / unit, statistics.median(later) / unit, added


def report_evaluation() -> None:
    """Print them all."""
    print("\n| k from 3e-5 to 0.35 | Splines | `expand(tol=1e-3)` | A million scattered |")
    print("|---" * 4 + "|")
    for name in _SPLINE_CASES:
        size, expanding, scattered = in_fresh_process(measure_splines, name)
        print(f"| `{name}` | {size} | {expanding:.2f} units | {scattered:.1f} units |")
    print("\nWith dbi on k from 3e-5 to 0.35:")
    scattered, grid, added = in_fresh_process(measure_evaluation)
    print(f"A million triangles: {scattered:.0f} units and {added:.0f} MB more if scattered")
    print(f"A million triangles: {grid:.2f} units on a product grid")
    first, later, added = in_fresh_process(measure_fit)
    print(f'`fit="tetrapyd"` at size 30, in a new basis: {first:.0f} units and {added:.0f} MB more')
    print(f'`fit="tetrapyd"` at size 30, of a new model in a basis already used: {later:.1f} units')
