"""The triple time integrals. They see legs, weights and vertices, and never a model."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ..inflation.single.vertices import Vertex
from ..support.native import check_status, kernels, threads_for
from ..support.wavenumbers import Array, ComplexArray

Channel = tuple[int, int]  # a leg, and the power of k that multiplies it


@dataclass(frozen=True, eq=False)
class Terms:
    """A sum of products of three channels, as fortran/time_integrals.f90 takes it."""

    leg_of: NDArray[np.int32]
    powers: Array
    indices: NDArray[np.int32]  # (terms, [c, d, e, vertex]), from 1
    factors: Array

    def flops(self, first: NDArray[np.integer], samples: int) -> float:
        """The useful work of the matrix products for a symmetric tensor, without padding."""
        extents = np.arange(1, len(first) + 1, dtype=float)
        return float(4 * self.indices[:, 0].max() * extents**2 @ (samples - first))


@cache
def terms_of(vertices: tuple[Vertex, ...]) -> Terms:
    """All orders of all the vertices' monomials, arranged for the fewest matrix products."""
    products: dict[tuple[tuple[Channel, ...], Channel, int], float] = {}
    for number, vertex in enumerate(vertices):
        for factor, powers in vertex.momenta:
            three = list(zip(vertex.legs, powers, strict=True))
            for own in range(3):
                key = (tuple(sorted(three[:own] + three[own + 1 :])), three[own], number)
                products[key] = products.get(key, 0.0) + 2 * factor

    channels = sorted({own for _, own, _ in products})
    outer = next(
        chosen
        for count in range(1, len(channels) + 1)
        for chosen in combinations(channels, count)
        if all(set(pair) & set(chosen) for pair, _, _ in products)
    )
    channels.sort(key=lambda channel: channel not in outer)
    rows = sorted(
        (*sorted(map(channels.index, pair)), channels.index(own), number, factor)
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


def triple_integrals(
    legs: ComplexArray,
    scale: Array,
    weights: NDArray[np.inexact],
    terms: Terms,
    first: NDArray[np.integer],
    *,
    symmetric: bool = True,
) -> Array:
    """The tensor T[i, j, l] of fortran/time_integrals.f90.

    The shapes are legs (legs, modes, samples), scale (channels, modes) and weights (vertices,
    samples). `first` is each mode's first sample, from 0.
    """
    tensor = np.empty((len(first),) * 3)
    status = kernels.triples(
        legs.T,
        terms.leg_of,
        scale.T,
        weights.astype(complex).T,
        terms.indices.T,
        terms.factors,
        first + 1,
        symmetric,
        threads_for(terms.flops(first, legs.shape[2])),
        tensor.T,
    )
    check_status(status, "triple integral")
    return tensor
