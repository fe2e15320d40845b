"""The two forms in which a result holds S and P: tables where they fit, and else none."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, LateStartError, SizeError, finite_number, warn_caller
from ..inflation.dynamics import ModelDynamics
from ..inflation.single import taper
from ..inflation.single.dynamics import ComovingDynamics
from ..inin import refinement
from ..inin.accuracy import ErrorBound
from ..inin.dynamics import Dynamics
from ..inin.on_demand import OnDemand
from ..inin.plan import Plan
from ..inin.spectrum import LARGE_POWER, warn_if_nonperturbative
from ..shapes.basis import MAX_SIZE
from ..shapes.nodes import Nodes
from ..shapes.quadrature import ShapeFunction
from ..shapes.tables import NodalShape, Values
from ..support.archive import Contents, shaped
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array
from .part_tables import PartTables, part_on_nodes

_POWER_SAMPLES = np.linspace(0, 1, 200)  # along the range in ln k
_RESONANT_EFOLDS = 1.0  # about the longest that a mode stays in step with an oscillation
_PEAK_MARGIN = 100.0  # after ultra-slow roll, P peaks some ten times above the slow-roll estimate
_PEAK_REACH = 30.0  # a feature raises P from this factor below its own k to as far above its rate

_Dynamics = ModelDynamics | Callable[[], ModelDynamics]


class Solution(ABC):
    """S and the dimensionless P on a range of k. The caller checks that k lies in that range.

    A solution that was loaded is given the means to solve its dynamics, and does so if need be.
    """

    def __init__(self, dynamics: _Dynamics, settings: Mapping[str, Any]) -> None:
        self._dynamics, self.settings = dynamics, dict(settings)

    @cached_property
    def dynamics(self) -> ModelDynamics:
        """The model's dynamics, which may cover a wider range."""
        return self._dynamics() if callable(self._dynamics) else self._dynamics

    @abstractmethod
    def values(self, part: str | None = None) -> Values:
        """S, or one vertex's part of it in the same form."""

    @abstractmethod
    def log_power(self, k: Array) -> Array:
        """``ln P``."""

    @abstractmethod
    def index(self, k: Array) -> Array:
        """``n_s = 1 + d ln P / d ln k``."""

    @abstractmethod
    def stored(self) -> Contents:
        """What a file must hold of it, beside the scenario and the settings."""


class _Tabulated(Solution):
    """A table of S at Chebyshev nodes, and one of ln P against ln k."""

    def __init__(
        self,
        dynamics: _Dynamics,
        settings: Mapping[str, Any],
        shape: NodalShape,
        log_power: Piecewise,
    ) -> None:
        super().__init__(dynamics, settings)
        self._shape, self._log_power = shape, log_power

    def values(self, part: str | None = None) -> Values:
        if part is None:
            return self._shape
        return part_on_nodes(self.dynamics, Plan.from_settings(self.settings), self._shape, part)

    def log_power(self, k: Array) -> Array:
        return self._log_power(np.log(k))[0]

    def index(self, k: Array) -> Array:
        return 1 + self._log_power.derivative()(np.log(k))[0]

    def stored(self) -> Contents:
        arrays = {"values": self._shape.tensor, **self._log_power.stored("power")}
        return Contents({"nodes": dataclasses.asdict(self._shape.nodes)}, arrays)


class _Untabulated(Solution):
    """S and P that are evaluated when they are asked for."""

    def __init__(
        self, dynamics: _Dynamics, settings: Mapping[str, Any], k_range: tuple[float, float]
    ) -> None:
        super().__init__(dynamics, settings)
        self.k_range = k_range

    @cached_property
    def evaluator(self) -> OnDemand:
        """What does the work."""
        return OnDemand(self.dynamics, *self.k_range, self.settings["tol"])

    @cached_property
    def tables(self) -> PartTables:
        """What makes a table of a part of the range, for a basis to be fitted to."""
        return PartTables(self.evaluator)

    def values(self, part: str | None = None) -> Values:
        return _UntabulatedValues(self, part)

    def log_power(self, k: Array) -> Array:
        return self.evaluator.log_power(k)

    def index(self, k: Array) -> Array:
        return self.evaluator.index(k)

    def stored(self) -> Contents:
        return Contents({"nodes": None}, {})  # the scenario and the tolerance decide every value


class _UntabulatedValues(Values):
    """The S of an `_Untabulated`, or one named part of it."""

    is_costly = True

    def __init__(self, source: _Untabulated, part: str | None) -> None:
        self._source, self._part = source, part
        self.k_min, self.k_max = source.k_range

    @cached_property
    def detail(self) -> int:
        return self._source.tables.most_nodes(self.k_min, self.k_max)

    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        return self._source.evaluator.shape(k1, k2, k3, self._part)

    def sketch(self) -> ShapeFunction:
        return self._source.evaluator.sketch(self._part)

    def table(
        self, k_min: float, k_max: float, size: int = MAX_SIZE, enough: float = 0.0
    ) -> tuple[NodalShape, float]:
        k_range = max(k_min, self.k_min), min(k_max, self.k_max)
        return self._source.tables.table(*k_range, size, enough, self._part)

    def integrand(self, k_min: float, k_max: float) -> tuple[ShapeFunction, float]:
        if self.k_min <= k_min < k_max <= self.k_max and self._source.tables.is_quick(k_min, k_max):
            return self.table(k_min, k_max)[0].shape, 0.0
        return self.shape, self._source.evaluator.seconds_a_triangle(k_max)


#: A solution, its error as its own checks see it, and how far other dynamics' shape is from it.
_Found = tuple[Solution, ErrorBound, Callable[[Dynamics], float]]


def solve(
    dynamics: ModelDynamics, k_range: tuple[float, float], k_ref: float, options: Mapping[str, Any]
) -> tuple[Solution, float]:
    """A solution and its error, from dynamics that cover the range and the options of `compute`."""
    tol, options = options["tol"], {**options, "hamiltonian": dynamics.hamiltonian}
    untabulated = partial(_untabulated, dynamics, k_range, k_ref, options)
    try:
        solution, own, difference = _tabulated(dynamics, *k_range, options) or untabulated()
    except LateStartError as too_late:
        # A table gives every k the deepest window, and so needs an earlier start.
        if options["method"] == "taper":
            raise
        try:
            solution, own, difference = untabulated()
        except LateStartError:
            raise too_late from None
    error, advice = max([own, *dynamics.blind_spots(*k_range, difference)])
    if error > tol:
        warn_caller(f"The estimated error is {error:.1e}, above tol = {tol:g}. {advice}")
    for caution in dynamics.cautions(tol):
        warn_caller(caution)
    return solution, error


def restored_solution(
    dynamics: Callable[[], ModelDynamics],
    k_range: tuple[float, float],
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
) -> Solution:
    """The inverse of `Solution.stored`, for every version of the format."""
    if (stored := header["nodes"]) is None:
        finite_number("tol", header["settings"]["tol"])
        return _Untabulated(dynamics, header["settings"], k_range)
    nodes = Nodes(**{**stored, "envelope": tuple(stored.get("envelope", ()))})
    log_power = Piecewise.restored("power", arrays)
    shape = NodalShape(nodes, shaped(arrays["values"], *(nodes.count,) * 3), log_power)
    return _Tabulated(dynamics, header["settings"], shape, log_power)


def _tabulated(
    dynamics: ModelDynamics, k_min: float, k_max: float, options: Mapping[str, Any]
) -> _Found | None:
    """The tables, unless they would be too large or too slow."""
    tol = options["tol"]
    if options["method"] == "taper":
        if not isinstance(dynamics, ComovingDynamics):
            raise InputError('method="taper" is for one field whose zeta freezes. Leave it out.')
        found = taper.solve(dynamics, k_min, k_max, tol)
    else:
        try:
            found = refinement.solve(dynamics, k_min, k_max, tol, quick=True)
        except SizeError:
            return None
        if found.is_full:
            return None
    solution = _Tabulated(dynamics, {**options, **found.settings}, found.shape, found.log_power)
    k = k_min * (k_max / k_min) ** _POWER_SAMPLES
    warn_if_nonperturbative(k, np.exp(solution.log_power(k)))
    difference = partial(refinement.difference, found, tol=tol)
    return solution, ErrorBound(found.error, found.advice), difference


def _untabulated(
    dynamics: ModelDynamics, k_range: tuple[float, float], k_ref: float, options: Mapping[str, Any]
) -> _Found:
    solution = _Untabulated(dynamics, options, k_range)
    evaluator = solution.evaluator
    worst = evaluator.sampled_convergence(k_ref)
    # If P is large even at k_ref, the units are wrong: this warns, and so does every later use.
    if solution.log_power(np.array(k_ref)) <= np.log(LARGE_POWER):
        low, high = _where_power_may_be_large(dynamics)
        if (low := max(low, k_range[0])) < (high := min(high, k_range[1])):
            evaluator.look_for_peak(low, high)
    solution.settings |= evaluator.settings_at(k_ref)
    difference = partial(evaluator.difference, k_ref=k_ref)
    return solution, ErrorBound(worst.error, worst.advice), difference


def _where_power_may_be_large(dynamics: ModelDynamics) -> tuple[float, float]:
    """The ends of a range of k, which may be empty, outside which P should stay far below 1.

    For one field, P is about ``H^2 / (8 pi^2 epsilon c_s)`` at crossing. A feature can excite a
    mode, and raise ln P by up to the total variation of the logarithm of that estimate. Other
    fields can feed zeta with no sign in the background, so then every k is suspect.
    """
    if not isinstance(dynamics, ComovingDynamics):
        return 0.0, np.inf
    times = dynamics.clock.edges
    state = dynamics.background.state_at(times)
    estimate = np.log(state.H**2 / (8 * np.pi**2 * state.epsilon * state.c_s))
    varied = np.cumsum(np.abs(np.diff(estimate, prepend=estimate[0])))
    ceiling = estimate + varied - np.interp(times - _RESONANT_EFOLDS, times, varied)
    suspect = ceiling > np.log(LARGE_POWER / _PEAK_MARGIN)
    k, rate = -1 / state.tau_s[suspect], np.maximum(1, 1 / np.gradient(times)[suspect])
    return k.min(initial=np.inf) / _PEAK_REACH, (k * rate).max(initial=0.0) * _PEAK_REACH
