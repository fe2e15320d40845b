"""Carries a few products into a basis, by a direct fit with the CMB's weight.

The factors' exponents are free, so no basis holds them exactly, and the terms cancel only on the
tetrapyd. A projection on the cube can then be too poor a start for the usual iteration.
"""

import numpy as np

from ..support.wavenumbers import Array
from .basis import Basis
from .products import ORDERS, Products
from .sky_triangles import sky_triangles
from .triples import lexical_triples
from .vmatrix import on_each_axis, symmetrised

_DIRECTIONS = 16  # combinations of the basis's functions; 22 gain a fifth at six times the cost
_TRIANGLES, _BLOCK = 20_000, 1000  # 25 for each unknown, in blocks that need little memory
_POINTS = 20  # in k, for each function of the basis
_RIDGE = 1e-13  # bounds the coefficients, which the tetrapyd alone leaves nearly free


def coefficients_for_sky(products: Products, basis: Basis) -> Array:
    """The symmetric tensor, for a basis whose range lies within that of the products."""
    from scipy import linalg

    directions = _directions(products, basis)
    count = directions.shape[1]
    triples = lexical_triples(count)
    sides, weights = sky_triangles(basis.k_min, basis.k_max, _TRIANGLES)
    normal, overlaps = np.zeros((len(triples[0]),) * 2), np.zeros(len(triples[0]))
    for start in range(0, _TRIANGLES, _BLOCK):
        block, roots = sides[:, start : start + _BLOCK], np.sqrt(weights[start : start + _BLOCK])
        q = [directions.T @ basis(k).T for k in block]
        orders = (q[a][triples[0]] * q[b][triples[1]] * q[c][triples[2]] for a, b, c in ORDERS)
        modes = roots / len(ORDERS) * sum(orders, np.zeros(1))
        normal += modes @ modes.T
        overlaps += modes @ (roots * products.shape(*block))
    normal[np.diag_indices_from(normal)] *= 1 + _RIDGE
    tensor = np.zeros((count,) * 3)
    tensor[triples] = linalg.lu_solve(linalg.lu_factor(normal), overlaps)
    return symmetrised(on_each_axis(tensor, directions))


def _directions(products: Products, basis: Basis) -> Array:
    """Orthonormal columns of coefficients that best span the factors and the templates' powers."""
    k = np.geomspace(basis.k_min, basis.k_max, _POINTS * basis.size)[:, None]
    wanted = np.hstack([products.functions(k[:, 0]), k ** np.arange(-1, 3)])
    # Each weight favours another part of the range.
    fits = np.hstack([np.linalg.lstsq(basis(k[:, 0]) * k**n, wanted * k**n)[0] for n in range(3)])
    norms = np.linalg.norm(fits, axis=0)
    return np.linalg.svd(fits[:, norms > 0] / norms[norms > 0])[0][:, :_DIRECTIONS]
