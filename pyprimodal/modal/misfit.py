"""How far an expansion is from the shape that it stands for, and where."""

import copy
import math
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..support.archive import Contents, shaped
from ..support.wavenumbers import Array
from .tetrapyd_rules import nested_rule

_CELL = 0.25  # in ln k: finer than the weight of any experiment varies
_PROBES = 24  # sides of the grid that reaches the corners, which a Gauss rule never does
_BULK = 0.2  # of k_max: the least side of a triangle in the bulk, as for a result's error
_LARGEST_KEPT = 100  # functions a side (8 MB) of a source that its expansion may keep alive
_MOST_WAITING = 3e8  # bytes of larger sources, in all: enough for the largest table
_LEAST_ORDER = 16  # of the rule, which gains a point for four functions and two for an e-fold

#: The weight of a triangle, from its longest and its shortest side.
Weight = Callable[[Array, Array], Array]


class Evaluable(Protocol):
    """Anything that gives S on a range of k."""

    @property
    def k_min(self) -> float:
        """The shortest side."""

    @property
    def k_max(self) -> float:
        """The longest side."""

    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """S at some triangles."""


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
    missed: Array  # the integral of the squared difference
    held: Array  # the integral of the squared shape, in the same unit
    worst: Triangle

    def rms(self, weight: Weight) -> float:
        """The weighted rms difference, over the weighted rms of the shape."""
        weights = weight(self.longest, self.shortest)
        if not weights.any():  # the weight's range fell between the cells' centres
            weights = np.ones_like(self.held)
        held = float(weights @ self.held)
        return math.sqrt(weights @ self.missed / held) if held else 0.0


def measure(expansion: Evaluable, source: Evaluable, size: int) -> Misfit:
    """Compare the two on the tetrapyd of an expansion that has `size` functions a side."""
    k_min, k_max = expansion.k_min, expansion.k_max
    # The rule need not resolve the difference, only sample it fairly in every e-fold.
    order = _LEAST_ORDER + size // 4 + math.ceil(2 * math.log(k_max / k_min))
    k1, k2, k3, volume = map(np.concatenate, zip(*nested_rule(k_min, k_max, order), strict=True))
    exact = source.shape(k1, k2, k3)
    unit = np.abs(exact).max() or 1.0  # keeps the squares within range
    gap, exact = (expansion.shape(k1, k2, k3) - exact) / unit, exact / unit
    volume = volume / volume.sum()
    row, column = (np.log(k / k_min) // _CELL for k in (k1, k3))
    cell = (row * (row.max() + 1) + column).astype(int).ravel()
    room, longest, shortest, missed, held = (
        np.bincount(cell, (volume * values).ravel()).astype(float)
        for values in (1, k1, k3, gap**2, exact**2)
    )

    probes = np.geomspace(k_min, k_max, _PROBES)
    a, b, c = np.ix_(probes, probes, probes)
    closed = (a >= b) & (b >= c) & (a <= b + c)
    probed = source.shape(a, b, c)[closed] / unit
    gaps = np.append(gap, expansion.shape(a, b, c)[closed] / unit - probed)
    bulk = volume * (k3 >= _BULK * k_max)
    floor = math.sqrt(np.sum(bulk * exact**2) / bulk.sum()) or 1.0
    errors = np.abs(gaps) / np.maximum(np.abs(np.append(exact, probed)), floor)
    at = np.argmax(errors)
    first, second, third = (
        float(np.append(np.broadcast_to(k, gap.shape), probes[index])[at])
        for k, index in zip((k1, k2, k3), np.nonzero(closed), strict=True)
    )
    used = room > 0
    return Misfit(
        longest[used] / room[used],
        shortest[used] / room[used],
        missed[used],
        held[used],
        Triangle((first, second, third), float(errors[at])),
    )


class Step:
    """One step of expansion. Its misfit costs more than the step, so it is measured on demand.

    Until then it holds the source. Large sources that nothing else needs share a limit on their
    memory, beyond which the oldest are measured and freed.
    """

    def __init__(self, misfit: Misfit | Callable[[], Misfit]) -> None:
        self._misfit = misfit

    @classmethod
    def between(
        cls, expansion: Evaluable, size: int, source: Evaluable, source_size: int
    ) -> "Step":
        """The step from a source to its expansion. The sizes count functions a side."""
        kept = copy.copy(source)  # it shares the arrays, but does not keep the original alive
        step = cls(lambda: measure(expansion, kept, size))
        if source_size > max(size, _LARGEST_KEPT):
            weakref.finalize(source, _wait, weakref.ref(step), 8 * source_size**3).atexit = False
        return step

    def misfit(self) -> Misfit:
        """The measurement, which is made once."""
        if not isinstance(misfit := self._misfit, Misfit):
            self._misfit = misfit = misfit()
        return misfit

    @property
    def is_measured(self) -> bool:
        """Whether it has let go of the source."""
        return isinstance(self._misfit, Misfit)

    def __reduce__(self) -> tuple[type["Step"], tuple[Misfit]]:
        return Step, (self.misfit(),)


_waiting: dict["weakref.ref[Step]", int] = {}  # oldest first, with the bytes that each one holds


def _wait(newest: "weakref.ref[Step]", size: int) -> None:
    if newest() is None:
        return
    _waiting[newest], total = size, 0
    # This runs in the garbage collector, on any thread, so it works on a copy.
    for reference, held in reversed(_waiting.copy().items()):
        if (step := reference()) and not step.is_measured:
            total += held
            if total <= _MOST_WAITING:
                continue
            step.misfit()
        _waiting.pop(reference, None)


@dataclass(frozen=True)
class Lineage:
    """The error of an original shape, or NaN if it is unknown, and each step taken from it."""

    source_error: float = 0.0
    steps: tuple[Step, ...] = ()

    def misfit(self, weight: Weight) -> float:
        """What the steps lost. They are taken as independent, so they add in quadrature."""
        return math.hypot(*(step.misfit().rms(weight) for step in self.steps))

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
                f"misfit_{n}": np.array([each.longest, each.shortest, each.missed, each.held])
                for n, each in enumerate(misfits)
            },
        )

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> "Lineage":
        """The inverse of `stored`."""
        steps = []
        for n, (sides, error) in enumerate(header["worst"]):
            cells = arrays[f"misfit_{n}"]
            longest, shortest, missed, held = shaped(cells, 4, cells.shape[-1])
            worst = Triangle(tuple(sides), float(error))
            steps.append(Step(Misfit(longest, shortest, missed, held, worst)))
        known = header["source_error"]
        return cls(math.nan if known is None else float(known), tuple(steps))
