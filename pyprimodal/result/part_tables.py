"""Tables of parts of a result that has none, for a basis to be fitted to.

A part is refused at once if a bound on its nodes rules a table out. Otherwise it is solved as
`compute` would, but with no limit on time. Failing that, a narrow part is filled one triangle at a
time, and a wide one is solved to a looser tolerance, which then counts as its error.
"""

from bisect import bisect_left
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, SizeError, warn_caller
from ..inin import refinement
from ..inin.accuracy import truncation
from ..inin.dynamics import Dynamics
from ..inin.integrator import WindowIntegrator
from ..inin.on_demand import OnDemand
from ..inin.plan import Plan
from ..inin.survey import survey_features
from ..shapes.basis import DEFAULT_SIZE, MAX_SIZE
from ..shapes.capacity import Oscillation, lower_ends
from ..shapes.nodes import MAX_NODES, Nodes, fewest_nodes
from ..shapes.tables import NodalShape, shape_from_values
from ..support.wavenumbers import WIDEST_TABLE

_HOPELESS_NODES = 2 * MAX_NODES  # a table is still tried up to this guess at its nodes
_BOUND_EXCESS = 3  # the quick bound on the nodes can be this many times that guess
_LOOSER = (1e-3, 1e-2)  # tolerances at which a table leaves out fast features that are weak
_HOW_TO_NARROW = "Narrow it with result.narrowed(k_min, k_max), or with --k-min and --k-max."
# Where every triple of sides is a triangle, a table can also be filled one triangle at a time.
_SAMPLED_WIDTH, _SAMPLED_COUNTS = 2.0, (32, 48, 72, 108, 162)
_SAMPLED_SIZE = 100  # a shape that needs a larger basis than this outruns those counts


class _Table(NamedTuple):
    shape: NodalShape
    error: float
    plan: Plan | None  # that of its time integrals, unless it was sampled
    tol: float  # that it was made for


class PartTables:
    """Makes tables however long they take, and keeps the last. They may miss `tol`, and say so."""

    def __init__(self, evaluator: OnDemand) -> None:
        self._evaluator, self._dynamics, self._tol = evaluator, evaluator.dynamics, evaluator.tol
        self._last: _Table | None = None

    def table(
        self, k_min: float, k_max: float, size: int, enough: float, part: str | None
    ) -> tuple[NodalShape, float]:
        """The table of S or of one named part of it, and the estimated error of that of S."""
        self._require(k_min, k_max, size)
        tol = max(self._tol, enough)
        found = self._kept(k_min, k_max, tol) or self._made(k_min, k_max, tol)._replace(tol=tol)
        if found.error > tol and not enough:  # a fit to a tolerance gives its own warning
            warn_caller(
                f"The table of S from k = {k_min:g} to {k_max:g} has an estimated error of "
                f"{found.error:.1e}, above tol = {tol:g}. An expansion's error includes "
                "that. A narrower range would lower it."
            )
        self._last = found
        if part is None:
            return found.shape, found.error
        if found.plan is None:
            return self._at(found.shape.nodes, part), found.error
        return part_on_nodes(self._dynamics, found.plan, found.shape, part), found.error

    def _require(self, k_min: float, k_max: float, size: int) -> None:
        """Refuse at once a part that no table can hold, and say what would do for a basis."""
        if k_max / k_min > WIDEST_TABLE:
            raise SizeError(
                f"No basis can span k from {k_min:g} to {k_max:g}: the limit is 10 decades, such "
                f"as {k_min:g} to {WIDEST_TABLE * k_min:g}. {_HOW_TO_NARROW}"
            )
        bound = self.most_nodes(k_min, k_max)
        if bound <= _HOPELESS_NODES:
            return
        oscillation = Oscillation.of(self._evaluator.shape, k_min, k_max)
        if oscillation.least_size <= min(size, DEFAULT_SIZE):
            return  # the fast part may be weak, which a looser table can show
        if _can_sample(oscillation, k_min):
            return
        if bound > _BOUND_EXCESS * _HOPELESS_NODES or self._is_hopeless(k_min, k_max):
            if oscillation.least_size <= size or size == MAX_SIZE:
                raise self._no_table(oscillation)
            complaint = oscillation.complaint(size, self._least_k(oscillation))
            raise SizeError(f"{complaint} {_HOW_TO_NARROW}")

    def is_quick(self, k_min: float, k_max: float) -> bool:
        """Whether a small table meets `tol`. If so, it has now been made."""
        with suppress(ModelError):
            if not refinement.may_be_quick(self._dynamics, k_min, k_max, self._tol):
                return False
            found = self._kept(k_min, k_max, self._tol) or self._solved(k_min, k_max, self._tol)
            # One that an earlier call had to sample was not quick.
            if found.error <= self._tol and found.plan is not None:
                self._last = found
                return True
        return False

    def _made(self, k_min: float, k_max: float, tol: float) -> _Table:
        with suppress(SizeError):
            if (found := self._solved(k_min, k_max, tol)).error <= refinement.HOPELESS:
                return found
        oscillation = Oscillation.of(self._evaluator.shape, k_min, k_max)
        if _can_sample(oscillation, k_min):
            return self._sampled(oscillation, tol)
        for looser in (each for each in _LOOSER if each > tol):
            with suppress(SizeError):
                if (found := self._solved(k_min, k_max, looser)).error > refinement.HOPELESS:
                    break
                # The checks of a looser table cannot see the features that it has left out.
                return found._replace(error=max(found.error, looser))
        raise self._no_table(oscillation)

    def _solved(self, k_min: float, k_max: float, tol: float) -> _Table:
        found = refinement.solve(self._dynamics, k_min, k_max, tol)
        return _Table(found.shape, found.error, Plan.from_settings(found.settings), tol)

    def _sampled(self, oscillation: Oscillation, tol: float) -> _Table:
        least = oscillation.ample_size(oscillation.k_min)
        for count in (each for each in _SAMPLED_COUNTS if each > least):
            shape = self._at(Nodes(oscillation.k_min, oscillation.k_max, count))
            error, _ = truncation(shape)
            if error <= tol:
                break
        return _Table(shape, error, None, tol)

    def _at(self, nodes: Nodes, part: str | None = None) -> NodalShape:
        k1, k2, k3 = np.ix_(nodes.k, nodes.k, nodes.k)
        return shape_from_values(nodes, self._evaluator.shape(k1, k2, k3, part))

    def _no_table(self, oscillation: Oscillation) -> SizeError:
        k_min, k_max = oscillation.k_min, oscillation.k_max
        ends = lower_ends(k_min, k_max)[::-1]
        at = bisect_left(ends, True, key=lambda k: self.most_nodes(k_min, k) <= MAX_NODES)
        fitting = [(self._least_k(oscillation), k_max), *((k_min, k) for k in ends[at : at + 1])]
        low, high = max(fitting, key=lambda each: each[1] / each[0])
        return SizeError(
            f"From k = {k_min:g} to {k_max:g} the shape oscillates too fast for the table that a "
            f"basis is fitted to. One would fit from {low:g} to {high:g}. {_HOW_TO_NARROW}"
        )

    def _kept(self, k_min: float, k_max: float, tol: float) -> _Table | None:
        last = self._last  # read once, since another thread may be making another range's
        is_same = last and (last.shape.k_min, last.shape.k_max, last.tol) == (k_min, k_max, tol)
        return last if is_same else None

    def most_nodes(self, k_min: float, k_max: float) -> int:
        """A generous bound on the nodes a side that a table would need."""
        return refinement.nodes_needed(self._dynamics, k_min, k_max, self._tol)

    def _is_hopeless(self, k_min: float, k_max: float) -> bool:
        """Whether a survey of the features, which is slower than the bound, rules a table out."""
        try:
            survey = survey_features(self._dynamics, k_min, k_max, self._tol)
        except SizeError:
            return True
        return fewest_nodes(k_min, k_max, survey.log_k, survey.frequency, 1).count > _HOPELESS_NODES

    def _least_k(self, oscillation: Oscillation) -> float:
        """A lower end from which a table fits."""
        k_max = oscillation.k_max
        ends = lower_ends(oscillation.k_min, k_max) or [oscillation.k_min]
        at = bisect_left(ends, True, key=lambda k: self.most_nodes(k, k_max) <= MAX_NODES)
        solved = [k for k in ends[at : at + 1] if not self._is_hopeless(k, k_max)]
        return min([*solved, *(k for k in ends if _can_sample(oscillation, k)), ends[-1]])


def part_on_nodes(dynamics: Dynamics, plan: Plan, whole: NodalShape, part: str) -> NodalShape:
    """The table of one named part of S, at the nodes and by the plan of the whole."""
    integrator = WindowIntegrator(dynamics, whole.k_min, whole.k_max, plan)
    return shape_from_values(whole.nodes, integrator.shape(whole.nodes.k, part), whole.log_power)


def _can_sample(oscillation: Oscillation, k_min: float) -> bool:
    is_narrow = oscillation.k_max <= _SAMPLED_WIDTH * k_min
    return is_narrow and oscillation.ample_size(k_min) <= _SAMPLED_SIZE
