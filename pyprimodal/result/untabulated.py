"""The S and P of a result that holds no table, but evaluates what is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from numpy.typing import ArrayLike

from ..inin import refinement
from ..inin.dynamics import Dynamics
from ..inin.on_demand import OnDemand
from ..shapes.tables import NodalShape
from ..support.wavenumbers import Array
from .part_tables import PartTables


@dataclass(eq=False)
class Untabulated:
    """A range of k with its dynamics, or after loading with the means to solve them."""

    dynamics: Dynamics | Callable[[], Dynamics]
    k_min: float
    k_max: float
    tol: float

    @cached_property
    def evaluator(self) -> OnDemand:
        """What does the work."""
        dynamics = self.dynamics() if callable(self.dynamics) else self.dynamics
        return OnDemand(dynamics, self.k_min, self.k_max, self.tol)

    @cached_property
    def tables(self) -> PartTables:
        """What makes a table of a part of the range, for a basis to be fitted to."""
        return PartTables(self.evaluator)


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
        return self.table(k_min, k_max) if self.source.tables.is_quick(k_min, k_max) else None

    def table(self, k_min: float, k_max: float, enough: float = 0.0) -> NodalShape:
        """A table of this part of the range, if one fits."""
        return self.source.tables.shape(k_min, k_max, self.part, enough)

    def table_error(self, k_min: float, k_max: float, enough: float = 0.0) -> float:
        """The estimated error of that table."""
        return self.source.tables.error(k_min, k_max, enough)

    def require_table(self, k_min: float, k_max: float, size: int) -> None:
        """Raise a `SizeError` at once if there can be no such table, for a basis of this size."""
        self.source.tables.require(k_min, k_max, size)


@dataclass(frozen=True, eq=False)
class UntabulatedSpectrum:
    """A `ScalarSource` with no table."""

    source: Untabulated

    def log_power(self, k: Array) -> Array:
        """``ln P``."""
        return self.source.evaluator.log_power(k)

    def index(self, k: Array) -> Array:
        """``n_s = 1 + d ln P / d ln k``."""
        return self.source.evaluator.index(k)
