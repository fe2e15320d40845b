"""The S and P of a result that holds no table, but evaluates what is asked for."""

import warnings
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from numpy.typing import ArrayLike

from ..errors import AccuracyWarning, SizeError
from ..inin import refinement
from ..inin.dynamics import Dynamics
from ..inin.integrator import WindowIntegrator
from ..inin.on_demand import OnDemand
from ..inin.plan import Plan
from ..inin.survey import survey_features
from ..modal.basis import DEFAULT_SIZE
from ..modal.capacity import Oscillation, lower_ends
from ..modal.nodal import NodalShape, shape_from_values
from ..modal.nodes import MAX_NODES, fewest_nodes
from ..support.wavenumbers import WIDEST_TABLE, Array

_HOPELESS_NODES = 2 * MAX_NODES  # a table is still tried up to this guess at its nodes
_BOUND_EXCESS = 3  # the quick bound on the nodes can be this many times that guess
_HOPELESS_ERROR = 10.0  # a table with more has no digit left
_LOOSER = (1e-3, 1e-2)  # tolerances at which a table leaves out fast features that are weak
_HOW_TO_NARROW = "Narrow it with result.narrowed(k_min, k_max), or with --k-min and --k-max."


@dataclass(eq=False)
class Untabulated:
    """A range of k with its dynamics, or after loading with the means to solve them."""

    dynamics: Dynamics | Callable[[], Dynamics]
    k_min: float
    k_max: float
    tol: float
    _last: refinement.Solution | None = None

    @cached_property
    def evaluator(self) -> OnDemand:
        """What does the work."""
        dynamics = self.dynamics() if callable(self.dynamics) else self.dynamics
        return OnDemand(dynamics, self.k_min, self.k_max, self.tol)

    def require_table(self, k_min: float, k_max: float, size: int) -> None:
        """Refuse at once a part of the range that no table can hold, and say what would do."""
        k_min, k_max = max(k_min, self.k_min), min(k_max, self.k_max)
        if k_max / k_min > WIDEST_TABLE:
            raise SizeError(
                f"No basis can span k from {k_min:g} to {k_max:g}: the limit is 10 decades, and "
                f"about 3 are held well, such as {k_min:g} to {1e3 * k_min:g}. {_HOW_TO_NARROW}"
            )
        bound = self._most_nodes(k_min, k_max)
        if bound <= _HOPELESS_NODES or self._holds(k_min, k_max):
            return
        oscillation = Oscillation.of(UntabulatedShape(self), k_min, k_max)
        if oscillation.least_size <= min(size, DEFAULT_SIZE):
            return  # the fast part may be weak, which a looser table can show
        if bound > _BOUND_EXCESS * _HOPELESS_NODES or self._is_hopeless(k_min, k_max):
            if oscillation.least_size <= size:
                raise self._no_table(k_min, k_max)
            complaint = oscillation.complaint(size, self._least_k(k_min, k_max))
            raise SizeError(f"{complaint} {_HOW_TO_NARROW}")

    def solution(self, k_min: float, k_max: float) -> refinement.Solution:
        """The best tables of a part of the range, however long they take. They may miss `tol`."""
        k_min, k_max = max(k_min, self.k_min), min(k_max, self.k_max)
        if self._last is None or not self._holds(k_min, k_max):
            self._last = found = self._solved(k_min, k_max)
            if found.error > self.tol:
                warnings.warn(
                    f"The table of S from k = {k_min:g} to {k_max:g} has an estimated error of "
                    f"{found.error:.1e}, above tol = {self.tol:g}. An expansion's error includes "
                    "that. A narrower range would lower it.",
                    AccuracyWarning,
                    stacklevel=4,
                )
        return self._last

    def _solved(self, k_min: float, k_max: float) -> refinement.Solution:
        for tol in (self.tol, *(each for each in _LOOSER if each > self.tol)):
            with suppress(SizeError):
                found = refinement.solve(self.evaluator.dynamics, k_min, k_max, tol)
                if found.error > _HOPELESS_ERROR:
                    break
                # The checks of a looser table cannot see the features that it has left out.
                return found if tol == self.tol else replace(found, error=max(found.error, tol))
        raise self._no_table(k_min, k_max)

    def _no_table(self, k_min: float, k_max: float) -> SizeError:
        return SizeError(
            f"From k = {k_min:g} to {k_max:g} the shape oscillates too fast for the table that a "
            f"basis is fitted to. One would fit from {self._least_k(k_min, k_max):g} to {k_max:g}. "
            f"{_HOW_TO_NARROW}"
        )

    def _holds(self, k_min: float, k_max: float) -> bool:
        last = self._last
        return last is not None and (last.shape.k_min, last.shape.k_max) == (k_min, k_max)

    def _most_nodes(self, k_min: float, k_max: float) -> int:
        return refinement.nodes_needed(self.evaluator.dynamics, k_min, k_max, self.evaluator.tol)

    def _is_hopeless(self, k_min: float, k_max: float) -> bool:
        """Whether a survey of the features, which is slower than the bound, rules a table out."""
        try:
            survey = survey_features(self.evaluator.dynamics, k_min, k_max, self.tol)
        except SizeError:
            return True
        return fewest_nodes(k_min, k_max, survey.log_k, survey.frequency, 1).count > _HOPELESS_NODES

    def _least_k(self, k_min: float, k_max: float) -> float:
        """A lower end from which a table is sure to fit."""
        ends = lower_ends(k_min, k_max)
        at = bisect_left(ends, True, key=lambda k: self._most_nodes(k, k_max) <= MAX_NODES)
        return ends[min(at, len(ends) - 1)]


@dataclass(frozen=True, eq=False)
class UntabulatedShape:
    """A `ComputedShape` with no table, or one named part of it."""

    source: Untabulated
    part: str | None = None

    @property
    def k_min(self) -> float:
        """The shortest side."""
        return self.source.k_min

    @property
    def k_max(self) -> float:
        """The longest side."""
        return self.source.k_max

    @cached_property
    def detail(self) -> int:
        """About how many nodes a side a table would need."""
        evaluator = self.source.evaluator
        return refinement.nodes_needed(evaluator.dynamics, self.k_min, self.k_max, evaluator.tol)

    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """S at sides that lie in the range and broadcast together."""
        return self.source.evaluator.shape(k1, k2, k3, self.part)

    def seconds_a_triangle(self, k: float) -> float:
        """About how long one takes whose longest side is k, and is new."""
        return self.source.evaluator.seconds_a_triangle(k)

    def quick_table(self, k_min: float, k_max: float) -> NodalShape | None:
        """A table of this part of the range, unless it would be large."""
        if not self.k_min <= k_min < k_max <= self.k_max:
            return None
        dynamics, tol = self.source.evaluator.dynamics, self.source.tol
        try:
            is_small = refinement.may_be_quick(dynamics, k_min, k_max, tol)
            return self.table(k_min, k_max) if is_small else None
        except ModelError:
            return None

    def table(self, k_min: float, k_max: float) -> NodalShape:
        """A table of this part of the range, if one fits."""
        solution = self.source.solution(k_min, k_max)
        if self.part is None:
            return solution.shape
        nodes, plan = solution.shape.nodes, Plan.from_settings(solution.settings)
        integrator = WindowIntegrator(
            self.source.evaluator.dynamics, nodes.k_min, nodes.k_max, plan
        )
        return shape_from_values(nodes, integrator.shape(nodes.k, self.part))

    def table_error(self, k_min: float, k_max: float) -> float:
        """The estimated error of that table."""
        return self.source.solution(k_min, k_max).error

    def require_table(self, k_min: float, k_max: float, size: int) -> None:
        """Raise a `SizeError` at once if there can be no such table, for a basis of this size."""
        self.source.require_table(k_min, k_max, size)


@dataclass(frozen=True, eq=False)
class UntabulatedSpectrum:
    """A `Spectrum` with no table."""

    source: Untabulated

    def log_power(self, k: Array) -> Array:
        """``ln P``."""
        return self.source.evaluator.log_power(k)

    def index(self, k: Array) -> Array:
        """``n_s = 1 + d ln P / d ln k``."""
        return self.source.evaluator.index(k)
