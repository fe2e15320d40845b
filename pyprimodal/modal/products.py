"""A short sum of symmetrised products, whose factors are power laws times short series."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..support.archive import Contents, shaped
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array, checked_range
from .misfit import Lineage, Misfit, Step, Triangle
from .separable import SeparableShape

ORDERS = tuple(itertools.permutations(range(3)))
_CENTRE = 0.05  # in 1/Mpc: the power laws are 1 here, amid the k that the CMB sees best
_PANEL = 0.25  # in ln k: narrow enough for a factor to be a polynomial in k, to rounding
# This step adds nothing to an expansion's error, and makes its fnl_error unknown.
_FNL_UNKNOWN = Step(Misfit(np.ones(1), np.ones(1), np.zeros((2, 1)), Triangle((0, 0, 0), 0)))


def coordinates(k: Array, k_min: float, k_max: float) -> tuple[Array, Array]:
    """The logarithm of the power laws' base, and the series' variable, which runs from -1 to 1."""
    base = np.log(k / min(max(_CENTRE, k_min), k_max))
    return base, 2 * np.log(k / k_min) / math.log(k_max / k_min) - 1


class Products(SeparableShape):
    """``S = scale * sum over i of the mean over the sides' orders of f_i0(k1) f_i1(k2) f_i2(k3)``.

    ``parameters[i, j]`` holds the exponent of f_ij, and then its Chebyshev series in ln k.
    """

    def __init__(self, k_min: float, k_max: float, scale: float, parameters: Array) -> None:
        self.k_min, self.k_max, self.scale, self.parameters = k_min, k_max, scale, parameters
        self.rank = len(parameters)
        self.edges = np.geomspace(k_min, k_max, math.ceil(math.log(k_max / k_min) / _PANEL) + 1)
        self.tensor = np.zeros((3 * self.rank,) * 3)
        for term, order in itertools.product(range(self.rank), ORDERS):
            self.tensor[tuple(3 * term + np.array(order))] = scale / len(ORDERS)

    @property
    def detail(self) -> int:
        """About how many functions along a side resolve S: a series, and as many for its power."""
        return 2 * self.parameters.shape[-1]

    def functions(self, k: Array) -> Array:
        """The factors, term after term, along a new last axis."""
        base, x = coordinates(k, self.k_min, self.k_max)
        rows = self.parameters.reshape(3 * self.rank, -1)
        series = chebyshev.chebvander(x, rows.shape[1] - 2) @ rows[:, 1:].T
        return np.exp(base[..., None] * rows[:, 0]) * series.reshape(*np.shape(k), len(rows))


@dataclass(frozen=True, eq=False)
class ProductsRecord:
    """What a `Factorisation` holds."""

    values: Products
    error: float
    default_ns: float | None
    origin: Mapping[str, Any]
    measured: Lineage | None = None  # against a table, which a bare function lacks

    @property
    def lineage(self) -> Lineage:
        """What an expansion inherits. `error` says nothing of what the CMB barely sees."""
        return self.measured or Lineage(self.error, (_FNL_UNKNOWN,))

    def stored(self) -> Contents:
        """The header and the arrays for a file."""
        lineage = self.lineage.stored()
        header = {
            "k_range": [self.values.k_min, self.values.k_max],
            "scale": self.values.scale,
            "error": None if math.isnan(self.error) else self.error,
            "ns": self.default_ns,
            "origin": dict(self.origin),
            "lineage": lineage.header,
        }
        power = self.values.log_power.stored("power") if self.values.log_power else {}
        return Contents(header, {"parameters": self.values.parameters, **lineage.arrays, **power})

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> "ProductsRecord":
        """The inverse of `stored`."""
        stored = arrays["parameters"]
        parameters = shaped(stored, max(1, len(stored)), 3, max(2, stored.shape[-1]))
        values = Products(*checked_range(*header["k_range"]), float(header["scale"]), parameters)
        error = math.nan if header["error"] is None else float(header["error"])
        values.log_power = Piecewise.restored("power", arrays) if "power_series" in arrays else None
        lineage = Lineage.restored(header["lineage"], arrays) if "lineage" in header else None
        return cls(values, error, header["ns"], header["origin"], lineage)
