"""The true error of a result that holds no table, and so has no one plan.

It is judged at a few scales, each by the rule for the reference tables with its own bulk, so that
a peak of S cannot hide an error elsewhere. The tighter run knows nothing of bands: it gives a set
of triangles one window and one time grid.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import pyprimodal as pm
from pyprimodal.inin.dynamics import Dynamics
from pyprimodal.inin.integrator import WindowIntegrator
from pyprimodal.inin.on_demand import OnDemand
from pyprimodal.inin.plan import Plan

from .reference import COLUMNS, tolerance_met

_BULK_WIDTH, _BULK_SIDES = 4.5, 10
_LAST_EFOLDS = 8.0  # of the range, which hold the deepest windows and any peak
# How much deeper the tighter run's window is. Rounding can spoil one that is thousands of radians
# deep, so the second settles a disagreement.
_DEEPER = (2.0, 1.25)
_MOST_SAMPLES = 3_000_000


class PlanToTheEnd(Plan):
    """It integrates to the end of the background, whether or not zeta has frozen."""

    motion = sys.float_info.min


def tighter_plan(plans: Sequence[Plan], deeper: float = _DEEPER[0]) -> Plan:
    """Far stricter than any of some plans."""
    return PlanToTheEnd(
        max(plan.strength for plan in plans) + 8,
        deeper * max(plan.flat for plan in plans) + 20,
        spare=0.0,
        fineness=2 * max(plan.fineness for plan in plans),
    )


class Judgement(NamedTuple):
    """The least tol that a result meets, and what it said of the values that were judged."""

    error: float
    estimated: float
    warning: str = ""


def judge_untabulated(result: pm.Result, dynamics: Dynamics, seed: int) -> Judgement:
    """The worst of the scales. A warning excuses only the scale at which it was given."""
    rng = np.random.default_rng(seed)
    found = [_judge_at(result, dynamics, top, rng) for top in _scales(result, rng)]
    # `result.error` samples a few classes of triangles, and each other one has its own estimate.
    estimated = max(result.error, _evaluator(result).worst_error)
    silent = [error for error, warning in found if not warning and error > result.settings["tol"]]
    if silent:
        return Judgement(max(silent), estimated)
    return Judgement(max(found)[0], estimated, max(warning for _, warning in found))


def _evaluator(result: pm.Result) -> OnDemand:
    return result._solution.evaluator


def _scales(result: pm.Result, rng: np.random.Generator) -> list[float]:
    """The tops of the bulks: both ends of the range, anywhere, and twice among its last e-folds."""
    lowest = min(_BULK_WIDTH * result.k_min, result.k_max)
    span = np.log(result.k_max / lowest)
    below = rng.uniform(0, [span, *2 * [min(span, _LAST_EFOLDS)]])
    return [lowest, *(result.k_max * np.exp(-below)), result.k_max]


def _judge_at(
    result: pm.Result, dynamics: Dynamics, top: float, rng: np.random.Generator
) -> tuple[float, str]:
    """The least tol met at one scale, and any warning or reason why it cannot be judged."""
    bulk, squeezed = _bulk(result.k_min, top, rng), list(_squeezed(result.k_min, top, rng))
    tol, tables, error = result.settings["tol"], [], np.inf
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for deeper in _DEEPER:
            # The bulk has a run of its own, as a long mode may need a window far deeper than it.
            parts = [_tighter_table(result, dynamics, each, deeper) for each in (bulk, squeezed)]
            tables.append(np.concatenate(parts))
            error = min(error, tolerance_met(result, tables[-1], len(bulk)))
            if error <= min(tol, _evaluator(result).worst_error):
                break
    warned = [str(each.message) for each in caught if each.category is pm.AccuracyWarning]
    if warned or error <= tol:
        return error, warned[0] if warned else ""
    first, second = (table["S"][: len(bulk)] for table in tables)
    noise = np.linalg.norm(first - second) / np.linalg.norm(second)
    if noise > 2 * error:  # the model then counts as warned, and its other scales give its error
        return 0.0, f"Not judged near k = {top:.3g}, where the tighter runs differ by {noise:.1e}."
    return error, ""


def _bulk(k_min: float, top: float, rng: np.random.Generator) -> list[tuple[float, ...]]:
    """Every triangle of some sides. They are spread evenly, as S can be steep among them."""
    edges = np.linspace(top, max(k_min, top / _BULK_WIDTH), _BULK_SIDES + 1)
    k = rng.uniform(edges[1:], edges[:-1])
    return [each for each in combinations_with_replacement(k, 3) if each[0] <= each[1] + each[2]]


def _squeezed(k_min: float, top: float, rng: np.random.Generator) -> Iterator[tuple[float, ...]]:
    """Isosceles and folded triangles, whose short side is k_min, top / 2, or between them."""
    span = np.log(top / 2 / k_min)
    between = top / 2 * np.exp(-rng.uniform(0, [span, min(span, _LAST_EFOLDS)]))
    for short in (k_min, *between, top / 2):
        yield top, top, short
        yield top, top - short, short


def _tighter_table(
    result: pm.Result, dynamics: Dynamics, triangles: list[tuple[float, ...]], deeper: float
) -> NDArray[np.void]:
    sides = np.transpose(triangles)
    k, places = np.unique(sides, return_inverse=True)
    places = places.reshape(sides.shape)
    plan = tighter_plan([plan for plan, _ in _evaluator(result).plans(k)], deeper)
    integrator = WindowIntegrator(dynamics, k[0], k[-1], plan, most_samples=_MOST_SAMPLES)
    cube, power = integrator.cube(k)
    shapes = cube[tuple(places)]
    return np.rec.fromarrays([*sides, shapes, 0 * shapes, *power[places]], names=COLUMNS)
