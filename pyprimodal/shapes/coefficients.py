"""Symmetric tensors of coefficients: their triples p <= r <= s, and their changes of basis.

A V matrix (eqs. 3.21-3.22) multiplies a shape by powers of k and changes its basis. It is a sum of
Kronecker products of one-dimensional matrices, so it is applied axis by axis and never formed.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..support.cache import cached
from ..support.native import apply_weights, kernels, threads_for
from ..support.piecewise import Piecewise, panel_rule
from ..support.wavenumbers import Array
from .basis import PANEL_POINTS, Basis, Function
from .nodes import Nodes

Indices = NDArray[np.intp]
#: A sum of terms factor * k1^p1 k2^p2 k3^p3, each written as (factor, (p1, p2, p3)).
Monomials = tuple[tuple[float, tuple[int, int, int]], ...]
ONE: Monomials = ((1.0, (0, 0, 0)),)
_SPLINE_POINTS = 10  # on a panel; a least-squares fit needs no exact integrals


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


def projectors(
    basis: Basis,
    functions: Function,
    edges: Array,
    monomials: Monomials,
    log_power: Piecewise | None = None,
) -> dict[int, Array]:
    """For each power n in the monomials, the coefficients of k^n f_j(k), indexed [p, j]."""
    within = [edge for edge in edges.tolist() if basis.k_min < edge < basis.k_max]
    panels = tuple(sorted({*basis._table.edges.tolist(), *within}))
    points = PANEL_POINTS if basis.knots is None else _SPLINE_POINTS
    powers = tuple(sorted({n for _, three in monomials for n in three}))
    # The smooth models of a scan all have the same nodes. A feature moves them with each model.
    is_shared = isinstance(functions, Nodes) and not (functions.stretch or functions.envelope)
    k, weights, lines = (_shared if is_shared else _sampled)(functions, panels, points, powers)
    integrals = apply_weights(lines, basis._fitting_matrix(k, weights, log_power))
    return dict(zip(powers, np.ascontiguousarray(integrals.swapaxes(0, 1)), strict=True))


def _sampled(
    functions: Function, edges: tuple[float, ...], points: int, powers: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """A Gauss rule, and k^n f_j(k) at its points, indexed [n, j, point]."""
    k, weights = panel_rule(np.array(edges), points)
    return k, weights, np.array([k**n for n in powers])[:, None] * functions(k).T.copy()


_shared = cached(2)(_sampled)


def apply_v_matrix(
    tensor: Array, matrices: Mapping[int, Array], monomials: Monomials, *, symmetric: bool = False
) -> Array:
    """The symmetrised coefficients of a tensor's shape times the monomials.

    Knowing that the tensor is `symmetric` saves half of the largest product.
    """
    lasts = sorted({powers[2] for _, powers in monomials})
    # The tensor may be far larger than the result, so it is read only once.
    stacked = np.concatenate([matrices[n] for n in lasts])
    partials = apply_weights(tensor, stacked, symmetric=symmetric)
    partials = partials.reshape(len(lasts), -1, *tensor.shape[:2])
    sources = [1 + lasts.index(third) for _, (_, _, third) in monomials]
    firsts = np.array([factor * matrices[first] for factor, (first, _, _) in monomials])
    seconds = np.array([matrices[second] for _, (_, second, _) in monomials])
    sums = np.empty((firsts.shape[1],) * 3)
    threads = threads_for(2 * firsts.size * len(sums) * (len(sums) + len(tensor)))
    kernels.sandwiches(partials.T, sources, firsts.T, seconds.T, threads, sums.T)
    return symmetrised(sums)


def on_each_axis(tensor: Array, matrix: Array) -> Array:
    """The tensor with all three axes summed against the rows of a matrix."""
    for _ in range(3):
        tensor = apply_weights(tensor, matrix)
    return tensor


def symmetrised(tensor: Array) -> Array:
    """The mean over the six orders of the axes."""
    pairs = tensor + tensor.transpose(0, 2, 1)
    total = pairs + pairs.transpose(1, 0, 2)
    total += pairs.transpose(1, 2, 0)
    total /= 6
    return total
