"""Computes a shape by the window method, and refines it until it meets a tolerance."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import ModelError, SizeError
from ..shapes.nodes import MAX_NODES, Nodes, fewest_nodes
from ..shapes.tables import NodalShape, shape_from_values
from ..support.piecewise import Piecewise
from ..support.wavenumbers import WIDEST_TABLE, Array
from .accuracy import PROBE_MARGIN, ErrorMeasure, probe_wavenumbers, truncation
from .dynamics import Dynamics
from .integrator import WindowIntegrator
from .plan import LEAST_TOLERANCE, MOST_STRENGTH, Plan
from .spectrum import POWER_ALLOWANCE, envelope_of, tabulate_spectrum
from .survey import Bounds, Survey, survey_features

_MOST_ATTEMPTS = 7
_QUICK_NODES = 260  # a table with more takes seconds, and hundreds of megabytes
# Above this many panels an e-fold the survey is slow. It is then skipped if a bound on the nodes is
# this many times those of a quick table.
_FAST_DETAIL, _BOUND_EXCESS = 100.0, 5
HOPELESS = 10.0  # an error above this leaves no digit worth returning
_GUESS_EXCESS = 2  # the first guess at the nodes can be this much too large for a sharp feature

# Fitted to smooth models: the nodes beyond the decay's own count, and the strength it starts from.
_LEAST_NODES, _SPARE_NODES, _SPARE_STRENGTH = 10.0, 4.0, 4.5
_SLOW_SHARE = 0.7  # of tol, once a plan has failed, as its check is then less exact too
_AIMED_SHARE = 0.25  # of tol, when nodes are added, so that one more attempt is enough
# Nodes are added within these limits, as the decay of an unresolved shape says little.
_LEAST_MORE_NODES, _MOST_GROWTH = 3, 0.5


@dataclass(frozen=True, eq=False)
class Solution:
    """A shape and a spectrum, with their error and what made them."""

    shape: NodalShape
    log_power: Piecewise
    error: float
    settings: dict[str, Any]
    advice: str = ""  # what keeps the error from being smaller
    is_full: bool = False  # whether that is the size of its tables


def solve(
    dynamics: Dynamics, k_min: float, k_max: float, tol: float, *, quick: bool = False
) -> Solution:
    """The first solution that meets `tol`, or else the best within the limits of size.

    Two things limit a solution: its nodes, and its plan in time. Each attempt measures both errors,
    and the next refines whichever is at fault. If `quick`, it gives up on tables that take seconds.
    """
    if k_max / k_min > WIDEST_TABLE:
        raise SizeError(
            f"No table can span a range wider than {WIDEST_TABLE:g}. Narrow the k range."
        )
    tol = max(tol, LEAST_TOLERANCE)
    is_fast = quick and dynamics.clock.detail.max() > _FAST_DETAIL
    if is_fast and nodes_needed(dynamics, k_min, k_max, tol) > _BOUND_EXCESS * _QUICK_NODES:
        raise SizeError("The shape oscillates too fast for a table.")
    survey = survey_features(dynamics, k_min, k_max, tol)
    nodes = _first_nodes(k_min, k_max, survey, tol)
    if quick and nodes.count > _QUICK_NODES:
        raise SizeError(f"A table of {nodes.count} nodes a side would take seconds.")
    run = first = _Run(dynamics, survey, tol, nodes, survey.plan)
    best, is_full = None, False
    for _ in range(_MOST_ATTEMPTS):
        nodes = replace(nodes, count=min(nodes.count, run.most_nodes), envelope=run.envelope)
        shape = run.shape(nodes)
        tail, decay = truncation(shape)
        error = float(np.maximum(tail, run.error_of(shape)))  # Python's max can drop a NaN
        if not math.isfinite(error):
            raise ModelError("The bispectrum is beyond the range of floating-point numbers.")
        if best is None or error < best[0]:
            best = error, shape, run
        advice = f"Rounding allows no less than about {LEAST_TOLERANCE:g}."
        if error <= tol * (1.0 if run is first else _SLOW_SHARE):
            break

        time_limited = run.time_error() > tol / 2
        node_limited = tail > tol or not time_limited
        changed, advice = False, ""
        if node_limited:
            changed = nodes.count < run.most_nodes
            advice = (
                f"The shape has more structure than {nodes.count} nodes a side can hold. "
                "Narrow the k range, or make the features wider or slower."
            )
            nodes = replace(nodes, count=_more_nodes(nodes.count, tail, decay, tol))
            is_full = not changed or (quick and nodes.count > _QUICK_NODES)
            if quick and is_full:
                break
        if time_limited:
            try:
                run, changed = run.stricter(nodes), True
                advice = advice or "The time integrals converge slowly: is the model smooth?"
            except ModelError as obstacle:
                advice = str(obstacle)
        if not changed:
            break

    assert best is not None
    error, shape, run = best
    if run.table_error > error:
        error, advice = run.table_error, "The power spectrum has too much structure."
        is_full = True
    if error > HOPELESS and not is_full:
        raise ModelError(f"No digit of the bispectrum could be found. {advice}")
    plan = run.main.plan
    settings = {
        "nodes": shape.nodes.count,
        "samples": len(run.main.times),
        **plan.settings,
    }
    return Solution(shape, run.log_power, error, settings, advice, is_full and error > tol)


def difference(solution: Solution, other: Dynamics, tol: float) -> float:
    """How far the shape of other dynamics is from a solution's, measured as its error is."""
    nodes = solution.shape.nodes
    k = probe_wavenumbers(nodes.k_min, nodes.k_max, nodes.count)
    shapes = solution.shape, solve(other, nodes.k_min, nodes.k_max, tol).shape
    own, others = (shape.on_cube(k) for shape in shapes)
    return ErrorMeasure(k, own, nodes.level(k)).compare(others)


def nodes_needed(dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> int:
    """A generous guess at the nodes a side that a table would need, which costs next to nothing."""
    return _first_nodes(k_min, k_max, Bounds(dynamics, k_min, k_max, tol).survey(), tol).count


def may_be_quick(dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> bool:
    """Whether that guess promises a table within a few seconds."""
    is_narrow = k_max / k_min <= WIDEST_TABLE
    return is_narrow and nodes_needed(dynamics, k_min, k_max, tol) <= _QUICK_NODES


class _Run:
    """One plan, and probe triangles and the spectrum from a stricter one."""

    def __init__(
        self, dynamics: Dynamics, survey: Survey, tol: float, nodes: Nodes, plan: Plan
    ) -> None:
        self._survey, self._tol = survey, tol
        self.check = WindowIntegrator(dynamics, nodes.k_min, nodes.k_max, plan.check())
        self.main = WindowIntegrator(dynamics, nodes.k_min, nodes.k_max, plan)
        self.most_nodes = min(MAX_NODES, self.main.most_modes)
        if nodes.count > _GUESS_EXCESS * self.most_nodes:
            raise SizeError(
                f"The shape needs about {nodes.count} nodes a side, and the limit is "
                f"{self.most_nodes}. Narrow the k range, loosen tol, or make the features wider "
                "or slower."
            )
        self.log_power, table_error = tabulate_spectrum(self.check.stepper.power, survey, tol)
        self.envelope = envelope_of(self.log_power)
        self._probes = k = probe_wavenumbers(nodes.k_min, nodes.k_max, nodes.count)
        level = replace(nodes, envelope=self.envelope).level(k)
        self._errors = ErrorMeasure(k, self.check.shape(k), level)
        self.table_error = table_error / POWER_ALLOWANCE
        self._power_error = 0.0

    def shape(self, nodes: Nodes) -> NodalShape:
        values, power = self.main.cube(nodes.k)
        miss = np.log(power) - self.log_power(np.log(nodes.k))[0]
        self._power_error = float(np.abs(miss).max()) / POWER_ALLOWANCE
        return shape_from_values(nodes, values, self.log_power)

    def error_of(self, shape: NodalShape) -> float:
        return self._error(shape.on_cube(self._probes))

    def time_error(self) -> float:
        """The error that is left with no interpolation."""
        return self._error(self.main.shape(self._probes))

    def _error(self, values: Array) -> float:
        return float(np.maximum(PROBE_MARGIN * self._errors.compare(values), self._power_error))

    def stricter(self, nodes: Nodes) -> "_Run":
        plan = self.main.plan.stricter()
        if plan.strength > MOST_STRENGTH:
            raise ModelError(
                "Rounding, a very sharp or fast feature, or an end of inflation soon after k_max "
                "has crossed, sets the error. Narrow the k range, smooth the model or loosen tol."
            )
        nodes = replace(nodes, count=min(nodes.count, self.most_nodes))
        return _Run(self.main.dynamics, self._survey, self._tol, nodes, plan)


def _first_nodes(k_min: float, k_max: float, survey: Survey, tol: float) -> Nodes:
    # A smooth shape's nearest singularity, K = 0, lies at Im ln k = pi.
    rate = math.asinh(2 * math.pi / math.log(k_max / k_min))
    strength = math.log(survey.contrast / tol) + _SPARE_STRENGTH
    smooth = max(_LEAST_NODES, _SPARE_NODES + strength / rate)
    return fewest_nodes(k_min, k_max, survey.log_k, survey.frequency, smooth)


def _more_nodes(count: int, tail: float, decay: float, tol: float) -> int:
    wanted = math.log(max(tail, 2 * tol) / (_AIMED_SHARE * tol)) / -math.log(decay)
    return count + math.ceil(min(max(wanted, _LEAST_MORE_NODES), _MOST_GROWTH * count))
