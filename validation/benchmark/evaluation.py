"""The cost of evaluating a result, and of fitting it on the tetrapyd."""

import numpy as np

import pyprimodal as pm

from .timing import dgemm_seconds, in_fresh_process, median_seconds, peak_megabytes, seconds


def measure_evaluation() -> tuple[float, float, float]:
    """Units for a million scattered triangles and for as large a grid, and the memory added."""
    result = pm.compute(pm.Scenario.example("dbi"))
    sides = np.random.default_rng(0).uniform(result.k_min, result.k_max, (3, 10**6))
    before = peak_megabytes()
    scattered = seconds(lambda: result.shape(*sides))
    added = peak_megabytes() - before
    grid, unit = median_seconds(lambda: result.shape(*np.ix_(*sides[:, :100]))), dgemm_seconds()
    return scattered / unit, grid / unit, added


def fit_seconds() -> float:
    """The time of one fit on the tetrapyd."""
    result = pm.compute(pm.Scenario.example("dbi"))
    return seconds(lambda: result.expand("P01ns", 30, fit="tetrapyd"))


def report_evaluation() -> None:
    """Print both."""
    scattered, grid, added = in_fresh_process(measure_evaluation)
    print(f"A million triangles of dbi: {scattered:.0f} units and {added:.0f} MB more if scattered")
    print(f"A million triangles of dbi: {grid:.2f} units on a product grid")
    print(f'`fit="tetrapyd"` of dbi at size 30: {in_fresh_process(fit_seconds):.1f} s')
