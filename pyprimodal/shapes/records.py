"""What lies behind a public shape: its values, and what is known of where they came from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .misfit import Evaluable, Lineage, Triangle
from .tables import BasisShape, SeparableShape
from .triples import packing


class ShapeValues(Evaluable, Protocol):
    """S on a range of k. It may be a table, or be computed for each triangle that is asked for."""

    @property
    def detail(self) -> int:
        """How many functions along a side would resolve S, which bounds how often it oscillates."""

    def table(self, k_min: float, k_max: float, enough: float = 0.0) -> SeparableShape:
        """A separable table that covers this part of the range, to an error that is `enough`."""

    def table_error(self, k_min: float, k_max: float, enough: float = 0.0) -> float:
        """The relative error that making that table adds."""

    def require_table(self, k_min: float, k_max: float, size: int) -> None:
        """Raise a `SizeError` at once if there can be no such table, for a basis of this size."""


class ShapeRecord(Protocol):
    """What every public shape holds."""

    @property
    def values(self) -> ShapeValues:
        """The shape function S."""

    @property
    def default_ns(self) -> float | None:
        """The spectral index for a basis, where the user names none."""

    @property
    def origin(self) -> Mapping[str, Any]:
        """What made the shape, as JSON data. An expansion of it keeps this."""

    @property
    def lineage(self) -> Lineage:
        """The errors that an expansion of it inherits."""


@dataclass(frozen=True, eq=False)
class PlainRecord:
    """A shape with no scenario, such as one vertex's part or a user's function."""

    values: ShapeValues
    lineage: Lineage
    origin: Mapping[str, Any]

    @property
    def default_ns(self) -> float | None:
        """The model's spectral index, if there is a model."""
        return self.origin.get("ns")


@dataclass(eq=False)
class ExpansionRecord:
    """What an `Expansion` holds. Its public members of the same names define these."""

    values: BasisShape
    origin: dict[str, Any]
    lineage: Lineage

    @property
    def default_ns(self) -> float | None:
        """The basis's spectral index, or else the model's."""
        ns = self.values.basis.ns
        return self.origin.get("ns") if ns is None else ns

    def error(self, *, of_fnl: bool = False) -> float:
        """The source's error and the misfit within the range, added in quadrature."""
        return self.lineage.error((self.values.k_min, self.values.k_max), of_fnl=of_fnl)

    @property
    def worst_triangle(self) -> Triangle | None:
        """Where expanding lost most, if that was measured."""
        if math.isnan(self.lineage.source_error):
            return None
        return self.lineage.worst(self.values.k_min, self.values.k_max)

    @property
    def indices(self) -> NDArray[np.intp]:
        """The triples ``p <= r <= s``, sorted by s, then r, then p."""
        return np.column_stack(packing(self.values.basis.size)[0])
