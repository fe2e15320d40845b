"""The triple time integrals. They see legs, weights and vertices, and never a model."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.cache import cached
from ..support.native import check_status, kernels, threads_for
from ..support.wavenumbers import Array, ComplexArray
from .dynamics import FinalTerm, Vertex

_FLOPS_A_TERM = 6

Channel = tuple[int, int]  # a leg, and the power of k that multiplies it


@dataclass(frozen=True, eq=False)
class Terms:
    """A sum of products of three channels, as fortran/time_integrals.f90 takes it."""

    leg_of: NDArray[np.int32]
    powers: Array
    indices: NDArray[np.int32]  # (terms, [c, d, e, vertex]), from 1
    factors: Array

    def scales(self, k: Array) -> Array:
        """The power of k of each channel, of shape (channels, modes)."""
        return k ** self.powers[:, None]


@cached(32)
def terms_of(vertices: tuple[Vertex, ...]) -> Terms:
    """All orders of all the vertices' monomials, arranged for the fewest matrix products."""
    products: dict[tuple[tuple[Channel, ...], Channel, int], float] = {}
    for number, vertex in enumerate(vertices):
        for factor, powers in vertex.momenta:
            three = list(zip(vertex.legs, powers, strict=True))
            for own in range(3):
                key = (tuple(sorted(three[:own] + three[own + 1 :])), three[own], number)
                products[key] = products.get(key, 0.0) + 2 * factor

    outer = _covering({pair for pair, _, _ in products})
    channels = sorted({own for _, own, _ in products}, key=lambda c: (c not in outer, c))
    place = {channel: number for number, channel in enumerate(channels)}
    rows = sorted(
        (*sorted(place[channel] for channel in pair), place[own], number, factor)
        for (pair, own, number), factor in products.items()
    )
    legs, powers = np.array(channels).T
    table = np.array(rows)
    return Terms(
        (legs + 1).astype(np.int32),
        powers.astype(float),
        (table[:, :4] + 1).astype(np.int32),
        table[:, 4].copy(),
    )


def _covering(pairs: Iterable[tuple[Channel, ...]]) -> set[Channel]:
    """A few channels, of which every pair holds one. Each costs one matrix product."""
    left = sorted(pairs)
    chosen = {first for first, second in left if first == second}
    while left := [pair for pair in left if chosen.isdisjoint(pair)]:
        chosen.add(Counter(channel for pair in left for channel in pair).most_common(1)[0][0])
    return chosen


class Integrand(NamedTuple):
    """The leading arguments of the kernels."""

    legs: ComplexArray  # (legs, modes, samples)
    scale: Array  # (channels, modes)
    weights: Array  # (vertices, samples)
    terms: Terms
    first: NDArray[np.integer]  # each mode's first sample, from 0

    @property
    def arguments(self) -> tuple[Any, ...]:
        """In the kernels' layout."""
        channels = self.legs.T, self.terms.leg_of, self.scale.T
        return *channels, self.weights.T, self.terms.indices.T, self.terms.factors, self.first + 1


def final_as_integrand(final: FinalTerm, k: Array) -> Integrand:
    """A final term, as an integral over a single sample."""
    terms = terms_of(final.vertices)
    # The product of three such legs is i times the real one.
    legs = np.exp(1j * np.pi / 6) * final.legs[..., None]
    return Integrand(legs, terms.scales(k), final.couplings[:, None], terms, np.zeros(len(k), int))


def triple_integrals(integrand: Integrand, owners: NDArray[np.integer] | None = None) -> Array:
    """The tensor T[i, j, l] of fortran/time_integrals.f90.

    With `owners`, only those i are done, and T need not be symmetric.
    """
    modes, samples = integrand.legs.shape[1:]
    done = np.arange(modes) if owners is None else owners
    # Each outer channel costs a product. Symmetry saves two thirds, and late starts half the rest.
    flops = 2 * int(integrand.terms.indices[-1, 0]) * len(done) * modes**2 * samples
    threads = threads_for(flops / 3 if owners is None else flops)
    tensor = np.empty((len(done), modes, modes))
    status = kernels.triples(*integrand.arguments, done + 1, owners is None, threads, tensor.T)
    check_status(status, "triple integral")
    return tensor


def chosen_integrals(integrand: Integrand, places: NDArray[np.integer]) -> Array:
    """The same at rows of (i, j, l) alone. The integral starts where mode i does."""
    flops = _FLOPS_A_TERM * len(integrand.terms.factors) * len(places) * integrand.legs.shape[2]
    values, status = kernels.chosen(*integrand.arguments, places.T + 1, threads_for(flops))
    check_status(status, "triple integral")
    return values
