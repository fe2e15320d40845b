"""The S and P of a result that holds no table, but evaluates what is asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, SizeError
from ..inin import refinement
from ..inin.dynamics import Dynamics
from ..inin.integrator import WindowIntegrator
from ..inin.on_demand import OnDemand
from ..inin.plan import Plan
from ..inin.spectrum import POWER_ALLOWANCE
from ..modal.nodal import NodalShape, shape_from_values
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array

_POINTS, _MOST_PANELS = 32, 4000  # of a table of P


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

    def solution(self, k_min: float, k_max: float) -> refinement.Solution:
        """The tables of a part of the range, however long they take, if they can meet `tol`."""
        k_min, k_max = max(k_min, self.k_min), min(k_max, self.k_max)
        if self._last is None or (self._last.shape.k_min, self._last.shape.k_max) != (k_min, k_max):
            found = refinement.solve(self.evaluator.dynamics, k_min, k_max, self.tol)
            if found.is_full:
                raise SizeError(found.advice)
            self._last = found
        return self._last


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

    def table(self, k_min: float, k_max: float) -> Piecewise:
        """A table of ln P against ln k. It takes as many modes as P has wiggles."""
        low, high = math.log(k_min), math.log(k_max)
        table, excess = Piecewise.fit(
            lambda log_k: self.log_power(np.exp(log_k)),
            np.linspace(low, high, 1 + math.ceil(high - low)),
            _POINTS,
            lambda _: self.source.tol,
            _MOST_PANELS,
        )
        if excess > POWER_ALLOWANCE:
            raise SizeError(
                f"P rings too fast to tabulate from k = {k_min:g} to {k_max:g}. Narrow the range."
            )
        return table
