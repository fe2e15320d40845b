"""How far an expansion is from the shape that it stands for, and where.

There are two measures, each the rms of the difference over the rms of the shape. `error` takes S,
on triangles that fill the tetrapyd evenly, so the largest ones dominate it. `fnl_error` takes the
reduced fnl, and is fair to every scale: the longest side is even in ln k over the range, the
shortest is even in ln k up to the longest, and the third is even over what closes the triangle.

One lattice of triangles serves both, each with its own weights. No fit uses those triangles.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..support.archive import Contents, shaped
from ..support.native import apply_weights
from ..support.piecewise import Piecewise, lobatto_points, spread
from ..support.wavenumbers import BULK, Array
from .tables import SeparableShape

_CELL = 0.25  # in ln k: finer than the weight of any experiment varies
_PROBES = 24  # sides of the grid that reaches the corners, which a lattice never does
_LEAST_SIDES = 40  # longest ones of the lattice, which gains two for each function of the basis
_STRIDES = 1.324717957244746 ** -np.arange(1.0, 3.0)  # their multiples fill a square evenly
_TYPICAL_SWING = 10.0  # of ln P across a range, at which P draws as many sides as ln k does
_GLANCE = 12  # sides of the triangles that give a first idea of fnl_error
_GLANCE_WEIGHTS = np.tri(_GLANCE) / np.sqrt(np.arange(1, _GLANCE + 1))[:, None]

#: The weight of a triangle, from its longest and its shortest side.
Weight = Callable[[Array, Array], Array]


class Triangle(NamedTuple):
    """Three sides, and the error of S there over the larger of ``|S|`` and the bulk's rms."""

    sides: tuple[float, float, float]
    error: float

    def __str__(self) -> str:
        return f"{self.error:.2g} at k = ({', '.join(f'{k:.3g}' for k in self.sides)})"


@dataclass(frozen=True, eq=False)
class Misfit:
    """What one step of expansion lost, summed in cells of the longest and the shortest side."""

    longest: Array
    shortest: Array
    # Rows: the integrals of the squared difference and of the squared shape; the same for fnl.
    squares: Array
    worst: Triangle

    def rms(self, weight: Weight | None = None, *, of_fnl: bool = False) -> float:
        """The weighted rms difference over the weighted rms of the shape, or NaN if unknown."""
        if of_fnl and len(self.squares) == 2:
            return math.nan
        weights = weight(self.longest, self.shortest) if weight else np.zeros(1)
        if not weights.any():  # or the weight's range fell between the cells' centres
            weights = np.ones_like(self.longest)
        missed, held = (self.squares @ weights)[2 * of_fnl :][:2]
        return math.sqrt(missed / held) if held else 0.0

    @property
    def largest(self) -> float:
        """The larger of the two measures."""
        return max(self.rms(), self.rms(of_fnl=True))


def fnl_unit(log_power: Piecewise | None, k1: Array, k2: Array, k3: Array) -> Array:
    """S for a fixed fnl, up to a constant factor. No `log_power` means a flat spectrum."""
    p1 = p2 = p3 = np.ones(1)
    if log_power:
        level = log_power.series[:, 0, 0].max()
        p1, p2, p3 = (np.exp(log_power(np.log(k))[0] - level) for k in (k1, k2, k3))
    return (p2 * p3 * (k1 * k1 * k1) + p1 * p3 * (k2 * k2 * k2) + p1 * p2 * (k3 * k3 * k3)) / (
        k1 * k2 * k3
    )


def measure(expansion: SeparableShape, source: SeparableShape) -> Misfit:
    """Compare the two on the tetrapyd of the expansion."""
    k_min, k_max = expansion.k_min, expansion.k_max
    k1, k2, k3, volume, fair = _lattice(expansion, source.log_power)
    exact = source.shape(k1, k2, k3)
    unit = np.abs(exact).max() or 1.0  # keeps the squares within range
    gap, exact = (expansion.shape(k1, k2, k3) - exact) / unit, exact / unit
    natural = fnl_unit(source.log_power, k1, k2, k3)
    row, column = (np.log(k / k_min) // _CELL for k in (k1, k3))
    cell = (row * (row.max() + 1) + column).astype(int).ravel()
    terms = [volume * each for each in (1, k1, k3, gap**2, exact**2)]
    terms += [fair * (each / natural) ** 2 for each in (gap, exact)]
    sums = np.array([np.bincount(cell, each.ravel()) for each in terms], dtype=float)
    room, longest, shortest = sums[:3, used := sums[0] > 0]

    probes = np.geomspace(k_min, k_max, _PROBES)
    a, b, c = np.ix_(probes, probes, probes)
    closed = (a >= b) & (b >= c) & (a <= b + c)
    probed = source.shape(a, b, c)[closed] / unit
    gaps = np.append(gap, expansion.shape(a, b, c)[closed] / unit - probed)
    bulk = volume * (k3 >= BULK * k_max)
    floor = math.sqrt(np.sum(bulk * exact**2) / bulk.sum()) or 1.0
    errors = np.abs(gaps) / np.maximum(np.abs(np.append(exact, probed)), floor)
    at = np.argmax(errors)
    first, second, third = (
        float(np.append(np.broadcast_to(k, gap.shape), probes[index])[at])
        for k, index in zip((k1, k2, k3), np.nonzero(closed), strict=True)
    )
    worst = Triangle((first, second, third), float(errors[at]))
    return Misfit(longest / room, shortest / room, sums[3:, used], worst)


def rough_fnl_error(expansion: SeparableShape, source: SeparableShape) -> float:
    """About twice too large, from some isosceles triangles and at almost no cost."""
    k, exact = source.isosceles(_GLANCE)
    q = expansion.functions(k)
    found = np.vecdot(apply_weights(expansion.tensor, q, symmetric=True), q[:, None]) @ q.T
    weights = _GLANCE_WEIGHTS / fnl_unit(source.log_power, k[:, None], k[:, None], k)
    gap, size = (math.hypot(*(each * weights).ravel().tolist()) for each in (found - exact, exact))
    return gap / (size or 1.0)


def _lattice(expansion: SeparableShape, log_power: Piecewise | None) -> tuple[Array, ...]:
    """Descending sides, and each triangle's share of the volume and of the fair measure.

    The sides are even in a coordinate that also counts k itself, the basis's panels, and the swings
    of ln P, since fnl may have narrow spikes where P dips. The weights undo that.
    """
    edges = np.log(expansion.edges)
    log_k = np.union1d(edges, np.linspace(edges[0], edges[-1], _LEAST_SIDES))
    swings = np.zeros(1)
    if log_power:
        own = spread(log_power.edges[:-1], log_power.edges[1:], lobatto_points(_GLANCE)[1:])
        log_k = np.union1d(log_k, own[(own > edges[0]) & (own < edges[-1])])
        swings = np.cumsum(np.abs(np.diff(log_power(log_k)[0], prepend=np.nan)[1:]))
        swings = np.append(0.0, swings) / max(swings[-1], _TYPICAL_SWING)
    parts = log_k, np.exp(log_k), np.interp(log_k, edges, np.arange(len(edges)))
    place = sum((each - each[0]) / (each[-1] - each[0]) for each in parts) + swings

    def drawn(shares: Array, top: Array | float) -> tuple[Array, Array]:
        """Sides from the range's start to a place, and the step in ln k that each stands for."""
        at = np.clip(np.searchsorted(place, shares * top), 1, len(place) - 1)
        slope = (log_k[at] - log_k[at - 1]) / (place[at] - place[at - 1])
        return np.exp(log_k[at] + (shares * top - place[at]) * slope), slope * top

    rows = _LEAST_SIDES + 2 * len(expansion.tensor)
    columns = rows // 4
    row, column = np.ogrid[:rows, :columns]
    first = (row + (0.5 + row * _STRIDES[0]) % 1) / rows
    k1, step1 = drawn(first, place[-1])
    k3, step3 = drawn((column + (0.5 + row * _STRIDES[1]) % 1) / columns, first * place[-1])
    room = np.minimum(k3, k1 - k3)
    k2 = k1 - room * ((row * _STRIDES[1] + column * _STRIDES[0] + 0.25) % 1)
    volume, fair = step1 * step3 * k1 * k3 * room, step1 * step3 / np.log(k1 / expansion.k_min)
    return k1, k2, k3, volume / volume.sum(), fair / fair.sum()


class LazyMisfit:
    """What one fit lost. Measuring that costs more than the fit, so it waits until it is asked for.

    Until then it holds the source's table.
    """

    def __init__(self, misfit: Misfit | Callable[[], Misfit]) -> None:
        self._misfit = misfit

    @property
    def is_measured(self) -> bool:
        """Whether `misfit` would cost nothing."""
        return isinstance(self._misfit, Misfit)

    def misfit(self) -> Misfit:
        """The measurement, which is made once."""
        if not isinstance(misfit := self._misfit, Misfit):
            self._misfit = misfit = misfit()
        return misfit

    def __reduce__(self) -> tuple[type["LazyMisfit"], tuple[Misfit]]:
        return LazyMisfit, (self.misfit(),)


#: A step that adds nothing to an expansion's error, and makes its fnl_error unknown.
FNL_UNKNOWN = LazyMisfit(Misfit(np.ones(1), np.ones(1), np.zeros((2, 1)), Triangle((0, 0, 0), 0)))


@dataclass(frozen=True)
class ErrorBudget:
    """The error of an original shape, or NaN if it is unknown, and what each fit then lost."""

    source_error: float = 0.0
    steps: tuple[LazyMisfit, ...] = ()

    def plus(self, misfit: Misfit | Callable[[], Misfit]) -> "ErrorBudget":
        """The budget after one more fit."""
        return ErrorBudget(self.source_error, (*self.steps, LazyMisfit(misfit)))

    def misfit(self, weight: Weight, *, of_fnl: bool = False) -> float:
        """What the steps lost. They are taken as independent, so they add in quadrature."""
        return math.hypot(*(step.misfit().rms(weight, of_fnl=of_fnl) for step in self.steps))

    def error(self, k_range: tuple[float, float], *, of_fnl: bool = False) -> float:
        """The source's error, and what the steps lost within a range, in quadrature."""

        def within(longest: Array, shortest: Array) -> Array:
            return 1.0 * ((shortest >= k_range[0]) & (longest <= k_range[1]))

        return math.hypot(self.source_error, self.misfit(within, of_fnl=of_fnl))

    def worst(self, k_min: float, k_max: float) -> Triangle | None:
        """The worst of the steps' worst triangles that lie in a range."""
        found = [step.misfit().worst for step in self.steps]
        inside = [each for each in found if k_min <= min(each.sides) <= max(each.sides) <= k_max]
        return max(inside, key=lambda each: each.error, default=None)

    def stored(self) -> Contents:
        """The header and the arrays for a file."""
        misfits = [step.misfit() for step in self.steps]
        known = None if math.isnan(self.source_error) else self.source_error
        return Contents(
            {"source_error": known, "worst": [each.worst for each in misfits]},
            {
                f"misfit_{n}": np.vstack([each.longest, each.shortest, each.squares])
                for n, each in enumerate(misfits)
            },
        )

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> "ErrorBudget":
        """The inverse of `stored`."""
        steps = []
        for n, (sides, error) in enumerate(header["worst"]):
            cells = arrays[f"misfit_{n}"]
            cells = shaped(cells, 4 if len(cells) == 4 else 6, cells.shape[-1])  # 4 in version 2
            worst = Triangle(tuple(sides), float(error))
            steps.append(LazyMisfit(Misfit(cells[0], cells[1], cells[2:], worst)))
        known = header["source_error"]
        return cls(math.nan if known is None else float(known), tuple(steps))
