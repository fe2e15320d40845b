"""What the random studies share: one model's trial, the tighter run, and the verdict."""

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import pyprimodal as pm
from pyprimodal.inin.dynamics import Dynamics
from pyprimodal.inin.integrator import WindowIntegrator
from pyprimodal.inin.plan import Plan

from .reference import BULK_ROWS, COLUMNS, tolerance_met
from .untabulated import Judgement, judge_untabulated, tighter_plan

MOST_DECLINED = 0.05
LEAST_HONESTY = 1 / 3


@dataclass(frozen=True)
class Trial:
    """How one model fared. A refused one has no errors."""

    label: str
    seconds: float
    complaint: str = ""  # the warning or the refusal
    estimated: float = np.nan
    true: float = np.nan
    faults: tuple[str, ...] = ()  # in the history of inflation
    is_called_for: bool = False  # the model was drawn to need its complaint


class Attempt(NamedTuple):
    """What `compute` gave. A refusal has no result."""

    result: pm.Result | None
    seconds: float
    complaint: str


def attempt(scenario: pm.Scenario, tol: float) -> Attempt:
    """Compute a scenario, and keep its warnings or its refusal."""
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = pm.compute(scenario, tol)
        except pm.PrimodalError as refusal:
            return Attempt(None, time.perf_counter() - start, str(refusal))
    return Attempt(result, time.perf_counter() - start, " ".join(str(w.message) for w in caught))


def shapes_by_plan(integrator: WindowIntegrator, sides: np.ndarray) -> np.ndarray:
    """S for rows of three sides, a few at a time, as the kernel integrates every triple of them."""
    found = []
    for start in range(0, len(sides), 8):
        k, places = np.unique(sides[start : start + 8], return_inverse=True)
        found.append(integrator.shape(k)[tuple(places.reshape(-1, 3).T)])
    return np.concatenate(found)


def error_against(
    result: pm.Result, dynamics: Dynamics, seed: int, planned_for: pm.Result | None = None
) -> Judgement:
    """The least tol met at fresh triangles, by the rule for the reference tables.

    The comparison has no interpolation, a window twice as deep, and errors in time some 3,000
    times smaller. Dynamics that need another plan than the result's take that of `planned_for`.
    """
    if not result.settings["nodes"]:
        return judge_untabulated(result, dynamics, seed)
    sides = _triangles(result.k_min, result.k_max, np.random.default_rng(seed))
    settings = (planned_for if planned_for and planned_for.settings["nodes"] else result).settings
    plan = tighter_plan([Plan.from_settings(settings)])
    integrator = WindowIntegrator(dynamics, result.k_min, result.k_max, plan)
    shapes = shapes_by_plan(integrator, sides.T)
    powers = integrator.stepper.power(sides.ravel()).reshape(sides.shape)
    columns = [*sides, shapes, 0 * shapes, *powers]
    return Judgement(tolerance_met(result, np.rec.fromarrays(columns, names=COLUMNS)), result.error)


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


def run_study(
    trial: Callable[[int, float], Trial],
    description: str,
    arguments: Sequence[str] | None,
    models: int = 200,
) -> int:
    """Print a line a model and the verdict; return 1 if a promise is broken."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--models", type=int, default=models)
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
    declined = sum(bool(t.complaint) and not t.is_called_for for t in trials)
    honesty = np.array([t.estimated / t.true for t in trials])
    print(f"\nMissed tol with no warning: {silent} of {len(trials)} (limit 0)")
    print(f"Wrong pivot, end or pauses: {misled} (limit 0)")
    print(f"Warned or refused: {declined} (limit {MOST_DECLINED:.0%})")
    if called_for := sum(bool(t.complaint) and t.is_called_for for t in trials):
        print(f"Warned or refused besides, as the model calls for: {called_for}")
    print(
        f"Estimated over true error: least {np.nanmin(honesty):.2f} (limit {LEAST_HONESTY:.2f}), "
        f"median {np.nanmedian(honesty):.1f}"
    )
    print(f"Median time: {1e3 * np.median([t.seconds for t in trials]):.0f} ms")
    dishonest = np.nanmin(honesty) < LEAST_HONESTY
    return int(bool(silent or misled or dishonest or declined > MOST_DECLINED * len(trials)))
