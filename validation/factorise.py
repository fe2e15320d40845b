"""Factorises every smooth example, and correlates the terms with the result on the CMB.

python -m validation.factorise [EXAMPLE ...] [--projection FILE] [--random COUNT]
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pyprimodal as pm
from pyprimodal.cmb.shapes import coefficients_for_sum
from pyprimodal.shapes.quadrature import sky_triangles

from .random_fields import random_fields
from .random_models import random_model

#: The examples with no step, kink, ripple, dip or sharp turn while the CMB's scales cross.
SMOOTH = (
    *("quadratic", "quadratic_deep", "starobinsky", "cmb_to_peak"),
    *("dbi", "dbi_deep", "dbi_primodal", "quartic_kinetic"),
    *("axion_quartic", "double_quadratic", "higgs_r2", "hyperbolic"),
    *("hyperinflation", "quasi_single_field", "three_fields"),
)
K_MIN, K_MAX = 2e-4, 0.2
MOST_TERMS, MOST_SECONDS, LEAST_CORRELATION = 5, 5.0, 0.999
# A basis that lost as much as the terms do would hide their error. This is a tenth of the 0.045
# that the least correlation allows.
MOST_BASIS_MISS = 0.0045


def on_the_sky(scenario: pm.Scenario) -> pm.Result:
    """The result on a range that covers the projection's."""
    k_min, k_max = min(scenario.k_min, K_MIN), max(scenario.k_max, K_MAX)
    return pm.compute(scenario.replace(k_min=k_min, k_max=k_max))


def compared(
    result: pm.Result, few: pm.Factorisation, projection: pm.cmb.Projection
) -> tuple[float, float, float]:
    """The correlation, the amplitude that the terms would find, and what the basis misses."""
    sky, triangles = pm.cmb.PLANCK, sky_triangles(K_MIN, K_MAX, 4000)
    held, misses, basis = [], [], projection._coarse_basis
    for shape in (result, few):
        tensor = coefficients_for_sum(shape, basis, sky.l_min, sky.l_max)
        held.append(pm.Expansion(basis, tensor))
        exact = shape.shape(*triangles.sides)
        misses.append(
            triangles.rms(held[-1].shape(*triangles.sides) - exact) / triangles.rms(exact)
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The k range")
        fisher = pm.cmb.fisher_matrix(held, projection, sky)
    correlation = fisher[0, 1] / np.sqrt(fisher[0, 0] * fisher[1, 1])
    return float(correlation), float(fisher[0, 1] / fisher[1, 1]), max(misses)


def passes(name: str, result: pm.Result, projection: pm.cmb.Projection) -> bool:
    """Print one row, and say whether it is within the limits."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        start = time.process_time()
        few = result.factorise()
        seconds = time.process_time() - start
    row = f"{name:28} {few.rank:4} {seconds:7.2f} {few.error:8.1e}"
    if few.error > 10 * MOST_BASIS_MISS:
        print(row, " warned" if warned else " NO WARNING", flush=True)
        return False
    correlation, amplitude, miss = compared(result, few, projection)
    note = " warned" if warned else ""
    print(f"{row} {correlation:11.6f} {amplitude:9.4f} {miss:10.1e}{note}", flush=True)
    is_quick = few.rank <= MOST_TERMS and seconds < MOST_SECONDS
    return is_quick and correlation > LEAST_CORRELATION and miss < MOST_BASIS_MISS


def random_results(count: int) -> Iterator[tuple[str, pm.Result]]:
    """Seeded models of one field and of several, with features or without."""
    for seed in range(count):
        one = random_model(seed)
        for family, scenario in ((one.family, one.scenario), random_fields(seed)):
            try:
                yield f"{seed} {family}", on_the_sky(scenario)
            except pm.ModelError as error:
                print(f"{seed} {family}: not computed on this range. {str(error)[:60]}")


def main() -> int:
    """Print the table, and fail if a smooth example exceeds a limit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--projection", type=Path, help="where to keep the projection")
    parser.add_argument("names", nargs="*", default=SMOOTH, help="the examples to use")
    parser.add_argument("--random", type=int, default=0, help="use so many seeds, not the examples")
    options = parser.parse_args()
    if options.projection and options.projection.exists():
        projection = pm.load(options.projection)
        assert isinstance(projection, pm.cmb.Projection)
    else:
        projection = pm.cmb.Projection(pm.Basis("P01ns", 30, K_MIN, K_MAX, ns=0.965))
        if options.projection:
            projection.save(options.projection)

    print(f"{'model':28} rank seconds    error correlation amplitude basis miss")
    if options.random:
        for name, result in random_results(options.random):
            try:
                passes(name, result, projection)
            except pm.ModelError as error:
                print(f"{name}: refused. {str(error)[:80]}")
        return 0
    passed = [
        passes(name, on_the_sky(pm.Scenario.example(name)), projection) for name in options.names
    ]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
