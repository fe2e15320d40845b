"""The triples of indices p <= r <= s, which label the symmetrised products of some functions."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from ..support.cache import cached
from ..support.wavenumbers import Array

Indices = NDArray[np.intp]


def count_of_triples(size: int) -> int:
    """How many there are for so many functions."""
    return math.comb(size + 2, 3)


def count_of_orders(p: Indices, r: Indices, s: Indices) -> Indices:
    """The distinct orders of each triple: 1, 3 or 6."""
    return np.array([1, 3, 6])[(p != r).astype(int) + (r != s)]


def packing(size: int) -> tuple[tuple[Indices, ...], Array]:
    """The triples by s, then r, then p, and the root of each one's count of orders."""
    s, r, p = np.ogrid[:size, :size, :size]
    s, r, p = np.nonzero((p <= r) & (r <= s))
    return (p, r, s), np.sqrt(count_of_orders(p, r, s))


@cached(8)
def lexical_triples(size: int) -> tuple[Indices, ...]:
    """The triples by p, then r, then s. A projection's stored forms rely on this order."""
    return tuple(np.array(list(itertools.combinations_with_replacement(range(size), 3))).T)
