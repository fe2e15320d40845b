"""Plans and legs for narrow bands of k, so that no triangle pays for the whole range.

A triangle is integrated on the time grid of its longest side's band, its *home*. A shorter side
keeps the window and the switch of its own band, and is stepped alone until that grid begins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..support.recent import Recent
from ..support.wavenumbers import Array
from .dynamics import Dynamics, FinalTerm, Legs
from .integrator import WindowIntegrator
from .plan import Plan
from .survey import Bounds

_BAND = math.log(2)  # in ln k; a physical triangle's middle side is then at most one band down
#: A band serves this much beyond its edges in ln k, for the differences that give n_s.
OVERHANG = 0.03
_MOST_SAMPLES = 400_000  # of one band's grid; at such depths rounding leaves few digits anyway
_KEPT_LEG_BYTES, _KEPT_GRID_BYTES = 150e6, 100e6
_BYTES_A_SAMPLE = 1500  # of a grid with its steps, roughly
_VALUES_AT_ONCE = 1_000_000  # modes times samples in one call of a stepper


@dataclass(frozen=True)
class Home:
    """A band's time grid, by its first plan made stricter `level` times."""

    band: int
    level: int = 0


class Bands:
    """The bands of a range. Each is planned and stepped when it is first needed."""

    def __init__(self, dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> None:
        self.dynamics, self.k_min = dynamics, k_min
        self._bounds = Bounds(
            dynamics, k_min * math.exp(-OVERHANG), k_max * math.exp(OVERHANG), tol
        )
        count = math.ceil(math.log(k_max / k_min) / _BAND)
        # They are counted down from k_max, so that only the lowest band may be narrower.
        self.edges = np.append(k_min, k_max * np.exp(-_BAND * np.arange(count))[::-1])
        self._plans: dict[int, Plan] = {}
        self._grids: Recent[Home, WindowIntegrator] = Recent(_KEPT_GRID_BYTES)
        self._legs: Recent[tuple[Home, float], Legs] = Recent(_KEPT_LEG_BYTES)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def of(self, k: Array) -> NDArray[np.intp]:
        """The band of each k."""
        return np.searchsorted(self.edges[1:-1], k)

    def plan(self, home: Home) -> Plan:
        """The plan of a band at some level."""
        if home.band not in self._plans:
            self._plans[home.band] = self._bounds.plan(*self._reach(home.band))
        plan = self._plans[home.band]
        for _ in range(home.level):
            plan = replace(plan.stricter(), spare=plan.spare / 3)
        return plan

    def grid(self, home: Home) -> WindowIntegrator:
        """The integrator of a band's own modes."""
        if (found := self._grids.get(home)) is None:
            low, high = self._reach(home.band)
            found = WindowIntegrator(
                self.dynamics,
                low,
                high,
                self.plan(home),
                k_least=self.k_min,
                most_samples=_MOST_SAMPLES,
            )
            self._grids.put(home, found, _BYTES_A_SAMPLE * len(found.times))
        return found

    def legs(self, home: Home, k: Array) -> Legs:
        """The legs of distinct, ascending k on a grid. Each is stepped once while it is kept."""
        found = [self._legs.get((home, each)) for each in k.tolist()]
        missing = np.flatnonzero([each is None for each in found])
        for place, legs in zip(missing, self._stepped(home, k[missing]), strict=True):
            found[place] = legs
            self._legs.put((home, float(k[place])), legs, legs.values.nbytes)
        return _joined([each for each in found if each is not None])

    def _reach(self, band: int) -> tuple[float, float]:
        low, high = self.edges[band : band + 2]
        return float(low * math.exp(-OVERHANG)), float(high * math.exp(OVERHANG))

    def _stepped(self, home: Home, k: Array) -> Iterator[Legs]:
        """The legs of each k in turn."""
        grid, bands = self.grid(home), self.of(k)
        for band in np.unique(bands).tolist():
            own = replace(grid.plan, flat=self.plan(replace(home, band=band)).flat)
            stepper, samples = grid.stepper_from(*self._reach(band), own)
            wavenumbers = k[bands == band]
            at_once = max(1, _VALUES_AT_ONCE // samples)
            for low in range(0, len(wavenumbers), at_once):
                legs = stepper.legs(wavenumbers[low : low + at_once], own.window)
                for i in range(len(legs.power)):
                    values = legs.values[:, i : i + 1, -len(grid.times) :].copy()
                    final = legs.final and replace(legs.final, legs=legs.final.legs[:, i : i + 1])
                    yield Legs(values, legs.power[i : i + 1], final)


def _joined(each: list[Legs]) -> Legs:
    final: FinalTerm | None = each[0].final
    if final is not None:
        final = replace(final, legs=np.hstack([legs.final.legs for legs in each if legs.final]))
    values = np.concatenate([legs.values for legs in each], axis=1)
    return Legs(values, np.concatenate([legs.power for legs in each]), final)
