"""V matrices (eqs. 3.21-3.22), which multiply a shape by powers of k and change its basis.

Each is a sum of Kronecker products of one-dimensional matrices. It is applied axis by axis and
never formed.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..support.native import apply_weights
from ..support.piecewise import panel_rule
from ..support.wavenumbers import Array
from ..support.wrapper import inner
from .basis import PANEL_POINTS, Basis

#: A sum of terms factor * k1^p1 k2^p2 k3^p3, each written as (factor, (p1, p2, p3)).
Monomials = tuple[tuple[float, tuple[int, int, int]], ...]
ONE: Monomials = ((1.0, (0, 0, 0)),)


def projectors(
    basis: Basis, functions: Callable[[Array], Array], edges: Array, monomials: Monomials
) -> dict[int, Array]:
    """For each power n in the monomials, the integrals of q_p(k) k^n f_j(k), indexed [p, j]."""
    within = edges[(edges > basis.k_min) & (edges < basis.k_max)]
    k, weights = panel_rule(np.union1d(inner(basis).table.edges, within), PANEL_POINTS)
    weighted, values = inner(basis).table(k) * weights, np.ascontiguousarray(functions(k).T)
    return {
        n: apply_weights(values, weighted * k**n)
        for n in {n for _, powers in monomials for n in powers}
    }


def apply_v_matrix(tensor: Array, matrices: Mapping[int, Array], monomials: Monomials) -> Array:
    """The symmetrised coefficients of a tensor's shape times the monomials."""
    lasts = sorted({powers[2] for _, powers in monomials})
    # The tensor may be far larger than the result, so it is read only once.
    partials = np.split(apply_weights(tensor, np.vstack([matrices[n] for n in lasts])), len(lasts))
    total = np.zeros(1)
    for factor, (first, second, third) in monomials:
        partial = apply_weights(partials[lasts.index(third)], matrices[second])
        total = total + apply_weights(partial, factor * matrices[first])
    return symmetrised(total)


def symmetrised(tensor: Array) -> Array:
    """The mean over the six orders of the axes."""
    pairs = tensor + tensor.transpose(0, 2, 1)
    return (pairs + pairs.transpose(1, 0, 2) + pairs.transpose(2, 1, 0)) / 6
