"""S at rows of triangles that share one time grid, by whichever kernel costs less."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.wavenumbers import Array
from .bands import Bands, Home
from .dynamics import Legs
from .integrals import chosen_integrals, final_as_integrand, triple_integrals
from .integrator import WindowIntegrator

_LEG_VALUES_AT_ONCE = 6_000_000  # 16 bytes each
_TILE_ADVANTAGE = 12.0  # the tile kernel does this many triples in the time of one chosen triple
_MOST_SLAB_VALUES = 8_000_000
_PACKED_VALUES = 500_000  # modes times samples, which the tile kernel copies ten times over


class Found(NamedTuple):
    """S at some rows of a request, and P at their sides."""

    rows: NDArray[np.intp]
    shape: Array
    power: Array  # (rows, 3)


def in_batches(bands: Bands, home: Home, sides: Array, part: str | None = None) -> Iterator[Found]:
    """For rows of descending sides. Each batch has few enough distinct k to hold their legs."""
    grid = bands.grid(home)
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
        legs = bands.legs(home, k)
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
