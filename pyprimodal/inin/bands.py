"""Plans and legs for narrow bands of k, so that no triangle pays for the whole range.

A triangle is integrated on the time grid of its longest side's band. A shorter side
keeps the window and the switch of its own band, and is stepped alone until that grid begins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.cache import Recent
from ..support.wavenumbers import Array
from .dynamics import Dynamics, FinalTerm, Legs
from .integrals import chosen_integrals, final_as_integrand, triple_integrals
from .integrator import MAX_BAND_SAMPLES, WindowIntegrator
from .plan import Plan
from .survey import Bounds

_BAND = math.log(2)  # in ln k; a physical triangle's middle side is then at most one band down
#: A band serves this much beyond its edges in ln k, for the differences that give n_s.
OVERHANG = 0.03
_KEPT_LEG_BYTES, _KEPT_GRID_BYTES = 150e6, 100e6
_BYTES_A_SAMPLE = 1500  # of a grid with its steps, roughly
_VALUES_AT_ONCE = 1_000_000  # modes times samples in one call of a stepper

_LEG_VALUES_AT_ONCE = 6_000_000  # 16 bytes each
_TILE_ADVANTAGE = 12.0  # the tile kernel does this many triples in the time of one chosen triple
_MOST_SLAB_VALUES = 8_000_000
_PACKED_VALUES = 500_000  # modes times samples, which the tile kernel copies ten times over


@dataclass(frozen=True)
class GridKey:
    """Names a band's time grid, by its first plan made stricter `level` times."""

    band: int
    level: int = 0


class Bands:
    """The bands of a range. Each is planned and stepped when it is first needed."""

    def __init__(
        self, dynamics: Dynamics, k_min: float, k_max: float, tol: float, most: float = math.inf
    ) -> None:
        """The bands are wider than an octave only if there would be more than `most`."""
        self.dynamics, self.k_min = dynamics, k_min
        self._bounds = Bounds(
            dynamics, k_min * math.exp(-OVERHANG), k_max * math.exp(OVERHANG), tol
        )
        span = math.log(k_max / k_min)
        count, width = int(min(math.ceil(span / _BAND), most)), max(_BAND, span / most)
        # They are counted down from k_max, so that only the lowest band may be narrower.
        self.edges = np.append(k_min, k_max * np.exp(-width * np.arange(count))[::-1])
        self._plans: dict[int, Plan] = {}
        self._grids: Recent[GridKey, WindowIntegrator] = Recent(_KEPT_GRID_BYTES)
        self._legs: Recent[tuple[GridKey, float], Legs] = Recent(_KEPT_LEG_BYTES)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def of(self, k: Array) -> NDArray[np.intp]:
        """The band of each k."""
        return np.searchsorted(self.edges[1:-1], k)

    def plan(self, key: GridKey) -> Plan:
        """The plan of a band at some level."""
        if key.band not in self._plans:
            self._plans[key.band] = self._bounds.plan(*self._reach(key.band))
        plan = self._plans[key.band]
        for _ in range(key.level):
            plan = plan.later()
        return plan

    def grid(self, key: GridKey) -> WindowIntegrator:
        """The integrator of a band's own modes."""
        if (found := self._grids.get(key)) is None:
            low, high = self._reach(key.band)
            found = WindowIntegrator(
                self.dynamics,
                low,
                high,
                self.plan(key),
                k_least=self.k_min,
                most_samples=MAX_BAND_SAMPLES,
            )
            self._grids.put(key, found, _BYTES_A_SAMPLE * len(found.times))
        return found

    def legs(self, key: GridKey, k: Array) -> Legs:
        """The legs of distinct, ascending k on a grid. Each is stepped once while it is kept."""
        found = [self._legs.get((key, each)) for each in k.tolist()]
        missing = np.flatnonzero([each is None for each in found])
        for place, legs in zip(missing, self._stepped(key, k[missing]), strict=True):
            found[place] = legs
            self._legs.put((key, float(k[place])), legs, legs.values.nbytes)
        return _joined([each for each in found if each is not None])

    def _reach(self, band: int) -> tuple[float, float]:
        low, high = self.edges[band : band + 2]
        return float(low * math.exp(-OVERHANG)), float(high * math.exp(OVERHANG))

    def _stepped(self, key: GridKey, k: Array) -> Iterator[Legs]:
        """The legs of each k in turn."""
        grid, bands = self.grid(key), self.of(k)
        for band in np.unique(bands).tolist():
            own = replace(grid.plan, flat=self.plan(replace(key, band=band)).flat)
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


class Found(NamedTuple):
    """S at some rows of a request, and P at their sides."""

    rows: NDArray[np.intp]
    shape: Array
    power: Array  # (rows, 3)


def in_batches(
    bands: Bands, key: GridKey, sides: Array, part: str | None = None
) -> Iterator[Found]:
    """For rows of descending sides. Each batch has few enough distinct k to hold their legs."""
    grid = bands.grid(key)
    leg_count = 1 + max(max(vertex.legs) for vertex in bands.dynamics.vertices)
    most_modes = max(3, _LEG_VALUES_AT_ONCE // (leg_count * len(grid.times)))
    waiting = [np.arange(len(sides))]
    while waiting:
        rows = waiting.pop()
        k, places = np.unique(sides[rows], return_inverse=True)
        places = places.reshape(-1, 3)
        if len(k) > most_modes:
            # Halving along the side with most values keeps a product grid in dense blocks.
            axis = np.argmax([len(np.unique(column)) for column in places.T])
            waiting += np.array_split(rows[np.argsort(places[:, axis], kind="stable")], 2)
            continue
        legs = bands.legs(key, k)
        yield Found(rows, _shapes(grid, legs, k, places, part), legs.power[places])


def _shapes(
    grid: WindowIntegrator, legs: Legs, k: Array, places: NDArray[np.intp], part: str | None
) -> Array:
    whole = grid.integrand(legs, k, part)
    # A slab holds every triple with one given side. A few slabs cover a whole slice or grid.
    owners, owner_at = _owners(places)
    slab_values = len(owners) * len(k) ** 2
    values: Array
    if slab_values < min(_TILE_ADVANTAGE * len(places), _MOST_SLAB_VALUES):
        slabs, step = np.zeros((len(owners), len(k), len(k))), max(32, _PACKED_VALUES // len(k))
        for start in range(int(whole.first[places[:, 0]].min()), len(grid.times), step):
            span = slice(start, start + step)
            piece = whole._replace(
                legs=whole.legs[..., span], weights=whole.weights[:, span], first=0 * whole.first
            )
            slabs += triple_integrals(piece, owners)
        rows = np.arange(len(places))
        own, second, third = (places[rows, (owner_at + shift) % 3] for shift in range(3))
        values = slabs[np.searchsorted(owners, own), second, third]
    else:
        values = chosen_integrals(whole, places)
    if legs.final is not None and part in (None, legs.final.vertices[0].name):
        values += chosen_integrals(final_as_integrand(legs.final, k), places)
    return values


def _owners(places: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The modes that are each triangle's most used one, and which of its sides that is."""
    owner_at = np.argmax(np.bincount(places.ravel())[places], axis=1)
    return np.unique(places[np.arange(len(places)), owner_at]), owner_at
