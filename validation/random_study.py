"""Is `result.error` honest? Random models against far tighter runs with no interpolation.

The tighter run goes on to the end of inflation, whether or not the modes seem frozen. For models
with inflection points, dips and pauses, SciPy alone also finds the end, the pivot, the pauses and
P, as the two runs share their background's code.

Run it as ``python -m validation.random_study [--models N] [--tol TOL]``.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

import pyprimodal as pm
from pyprimodal.inflation.background import Background
from pyprimodal.inflation.canonical import CanonicalSetup
from pyprimodal.inin.direct import shapes_by_plan
from pyprimodal.inin.integrator import WindowIntegrator
from pyprimodal.inin.plan import Plan
from pyprimodal.support.wrapper import inner

from .eventful_models import Truth
from .random_models import random_model
from .reference import BULK_ROWS, tolerance_met

MOST_DECLINED = 0.05
LEAST_HONESTY = 1 / 3
_ERROR_OF_SCIPY = 2e-6  # relative, in P
_PIVOT_SLACK = 1e-4  # e-folds
_END_SLACK = 0.02  # e-folds; `Background.end` is only meant to be good to about half of this


@dataclass(frozen=True)
class Trial:
    """How one model fared. A refused one has no errors."""

    label: str
    seconds: float
    complaint: str = ""  # the warning or the refusal
    estimated: float = np.nan
    true: float = np.nan
    faults: tuple[str, ...] = ()  # in the history of inflation


def true_error(result: pm.Result, seed: int) -> float:
    """The least tol met at fresh triangles, by the rule for the reference tables.

    The comparison has a window twice as deep, errors in time some 3,000 times smaller, and no
    early end.
    """
    sides = _triangles(result.k_min, result.k_max, np.random.default_rng(seed))
    plan = Plan(
        result.settings["strength"] + 8,
        2 * result.settings["flat"] + 20,
        spare=0.0,
        to_the_end=True,
    )
    setup = inner(result.scenario)
    setup = setup.comoving if isinstance(setup, CanonicalSetup) else setup
    usual = setup.solve(result.k_min, result.k_max, result.settings["hamiltonian"])
    whole = replace(usual, background=setup.background(precise_to_end=True))
    integrator = WindowIntegrator(whole, result.k_min, result.k_max, plan)
    shapes = shapes_by_plan(integrator, sides.T)
    powers = integrator.stepper.power(sides.ravel()).reshape(sides.shape)
    columns = [*sides, shapes, 0 * shapes, *powers]
    return tolerance_met(result, np.rec.fromarrays(columns, names="k1,k2,k3,S,S_err,P1,P2,P3"))


def power_error(result: pm.Result, truth: Truth, seed: int) -> float:
    """The least tol that P meets against SciPy, at k_max and at one of the last modes before it."""
    lower = result.k_max * np.exp(-np.random.default_rng(seed).uniform(0, 4))
    modes = (result.k_max, max(lower, result.k_min))
    for fine in (False, True):  # fine steps are slow, so they only settle a disagreement
        worst = max(abs(float(result.power(k)) / truth.power(k, fine) - 1) for k in modes)
        if worst < _ERROR_OF_SCIPY:
            break
    return max(0.0, worst - _ERROR_OF_SCIPY) / 10


def history_faults(background: Background, truth: Truth) -> tuple[str, ...]:
    """Where the pivot, the end of inflation or its pauses differ from SciPy's."""
    path, faults = truth.path, []
    shift = path.time_at(float(background(0.0).phi)) - truth.pivot
    if abs(shift) > _PIVOT_SLACK:
        faults.append(f"The pivot is off by {shift:.2g} e-folds.")
    end = path.end - truth.pivot
    if background.end is None or abs(background.end - end) > _END_SLACK:
        faults.append(f"Inflation ends at {end:.4f}, not {background.end}.")
    pauses = path.peaks[path.peaks < path.end] - truth.pivot
    found = [start for start, _ in background.pauses]
    if len(found) != len(pauses) or not np.allclose(found, pauses, rtol=0, atol=_END_SLACK):
        faults.append(f"Pauses begin at {pauses}, not {found}.")
    return tuple(faults)


def _triangles(k_min: float, k_max: float, rng: np.random.Generator) -> np.ndarray:
    """Bulk rows first, then the corners, and rows from every scale and squeezing."""
    cube = np.sort(rng.uniform(max(k_min, k_max / 4.5), k_max, (20 * BULK_ROWS, 3)))[:, ::-1]
    bulk = cube[cube[:, 0] <= cube[:, 1] + cube[:, 2]][:BULK_ROWS].T
    k1 = np.exp(rng.uniform(np.log(2 * k_min), np.log(k_max), 48))
    k3 = np.exp(rng.uniform(np.log(k_min), np.log(k1)))
    k3[:8], k3[8:16] = k1[:8], k1[8:16] / 2
    k2 = rng.uniform(np.maximum(k1 - k3, k3), k1)
    k2[8:16] = k3[8:16]
    corners = [[k_min] * 3, [k_max] * 3, [k_max, k_max, k_min], [k_max, k_max / 2, k_max / 2]]
    return np.hstack([bulk, np.transpose(corners), [k1, k2, k3]])


def trial(seed: int, tol: float = 1e-5) -> Trial:
    """Compute one random model, and measure its true error."""
    model = random_model(seed)
    scenario = model.scenario
    label = f"{seed:4} {model.family:<17}{scenario.k_max / scenario.k_min:9.0f} wide"
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = pm.compute(scenario, tol)
        except pm.ModelError as refusal:
            return Trial(label, time.perf_counter() - start, str(refusal))
    seconds, complaint = time.perf_counter() - start, " ".join(str(w.message) for w in caught)
    label += f"{result.settings['nodes']:4} nodes"
    true = true_error(result, seed)
    if model.truth is None:
        return Trial(label, seconds, complaint, result.error, true)
    true = max(true, power_error(result, model.truth, seed))
    faults = history_faults(result.background, model.truth)
    return Trial(label, seconds, complaint, result.error, true, faults)


def main(arguments: Sequence[str] | None = None) -> int:
    """Print a line a model and the verdict; return 1 if a promise is broken."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--tol", type=float, default=1e-5)
    options = parser.parse_args(arguments)
    trials = []
    for seed in range(options.first_seed, options.first_seed + options.models):
        trials.append(t := trial(seed, options.tol))
        figures = f"{t.seconds:6.2f} s  estimated {t.estimated:.1e}  true {t.true:.1e}"
        print(f"{t.label:<46}{figures} ", t.complaint, *t.faults, flush=True)

    silent = sum(not t.true <= options.tol and not t.complaint for t in trials)
    misled = sum(bool(t.faults) for t in trials)
    declined = sum(bool(t.complaint) for t in trials)
    honesty = np.array([t.estimated / t.true for t in trials])
    print(f"\nMissed tol with no warning: {silent} of {len(trials)} (limit 0)")
    print(f"Wrong pivot, end or pauses: {misled} (limit 0)")
    print(f"Warned or refused: {declined} (limit {MOST_DECLINED:.0%})")
    print(
        f"Estimated over true error: least {np.nanmin(honesty):.2f} (limit {LEAST_HONESTY:.2f}), "
        f"median {np.nanmedian(honesty):.1f}"
    )
    print(f"Median time: {1e3 * np.median([t.seconds for t in trials]):.0f} ms")
    dishonest = np.nanmin(honesty) < LEAST_HONESTY
    return int(bool(silent or misled or dishonest or declined > MOST_DECLINED * len(trials)))


if __name__ == "__main__":
    sys.exit(main())
