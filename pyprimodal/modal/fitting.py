"""A least-squares correction that fits an expansion on the tetrapyd alone.

On the tetrapyd the basis is nearly degenerate, with a condition number above 1e14, so the plain
fit has huge coefficients. Conjugate gradients start from the cube's projection and lower the
misfit at every step, best-determined directions first. Stopping early is the regularisation.
"""

import math
from collections.abc import Callable

import numpy as np

from ..support.piecewise import Piecewise, panel_rule
from ..support.wavenumbers import Array
from ..support.wrapper import inner
from .basis import PANEL_POINTS, Basis
from .tetrapyd_rules import mapped_rule, nested_rule
from .vmatrix import symmetrised

_DAMPING = 1e-9  # above the error of the Gram matrix, which it keeps positive
_FLOPS = 3.5e10  # the work spent on the iteration, so that a fit takes seconds at any size
_LEAST_STEPS, _MOST_STEPS = 60, 4000  # the bounds on that, for very large and very small bases
_CONVERGED = 1e-18  # the fall in the squared remainder, beyond which steps only chase rounding
_LEAST_ORDER, _ORDER_AN_EFOLD = 24, 5  # of the rule for the overlaps, so that it resolves low k
_SPARE_ORDER = 16  # beyond the order that a product of two basis functions needs
_SPARE = 100  # further trial products and Gauss points, for the functions that are not polynomials
_DEPENDENT = 3e-13  # a pivot below this share of the first is rounding, not a new function


def tetrapyd_correction(
    basis: Basis, residual: Callable[[Array, Array, Array], Array], detail: int, largest: float
) -> Array:
    """The coefficients to add, of norm at most `largest`.

    `residual` is the shape less its projection, and `detail` the shape's functions a side.
    """
    if basis.k_max <= 2 * basis.k_min:
        return np.zeros((basis.size,) * 3)  # the tetrapyd is the whole cube
    # The overlaps must be as exact as the Gram matrix, down to k_min, or the fit goes astray.
    for_range = _LEAST_ORDER + math.ceil(_ORDER_AN_EFOLD * math.log(basis.k_max / basis.k_min))
    order = max(2 * basis.size + _SPARE_ORDER, (basis.size + detail) // 2, for_range)
    remainder = _overlaps(basis, residual, order)
    correction, direction = np.zeros_like(remainder), remainder.copy()
    gram = Gram(basis)
    size = first_size = np.vdot(remainder, remainder)
    for _ in range(int(np.clip(_FLOPS / gram.flops, _LEAST_STEPS, _MOST_STEPS))):
        if size <= _CONVERGED * first_size:
            break
        image = gram(direction) + _DAMPING * direction
        step = size / np.vdot(direction, image)
        if np.linalg.norm(correction + step * direction) > largest:
            break
        correction += step * direction
        # Rounding leaves a part that is not symmetric. It would outlast the rest, and then grow.
        remainder = symmetrised(remainder - step * image)
        size, last_size = np.vdot(remainder, remainder), size
        direction = remainder + size / last_size * direction
    return symmetrised(correction)


def _overlaps(basis: Basis, function: Callable[[Array, Array, Array], Array], order: int) -> Array:
    """The integrals of function * q_p q_r q_s over the tetrapyd."""
    total = np.zeros((basis.size,) * 3)
    for k1, k2, k3, weights in nested_rule(basis.k_min, basis.k_max, order):
        lines = np.einsum("pabc,abc->abp", inner(basis).table(k1), weights * function(k1, k2, k3))
        planes = basis(k2[..., 0]).transpose(0, 2, 1) @ lines
        total += np.tensordot(basis(k3.ravel()), planes, (0, 0))
    return symmetrised(total)


class Gram:
    """The basis's inner products on the tetrapyd: those on the cube, less three corners.

    Products q_p q_r span only about 2 * size functions. On the grid of points that interpolates
    that span, the integral over the corners is a weighted sum, so the matrix is never formed.
    """

    def __init__(self, basis: Basis) -> None:
        k, cardinal = _product_nodes(basis)
        self._values = np.ascontiguousarray(basis(k))
        self._weights = _corner_weights(cardinal, basis.k_min, basis.k_max, 3 * basis.size + _SPARE)
        self.flops = 6 * basis.size * len(k) ** 3

    def __call__(self, tensor: Array) -> Array:
        """The overlaps on the tetrapyd of a tensor's shape with each product of functions."""
        q = self._values
        points, size = q.shape
        grid = q @ (q @ (tensor @ q.T)).reshape(size, -1)
        grid *= self._weights
        corners = q.T @ (q.T @ grid).reshape(size, points, points) @ q
        return symmetrised(tensor - corners)


def _product_nodes(basis: Basis) -> tuple[Array, Piecewise]:
    """Points that determine any product of two basis functions, and their cardinal functions."""
    from scipy.linalg import qr, solve_triangular

    edges = inner(basis).table.edges
    edges = np.union1d(edges, (edges[:-1] + edges[1:]) / 2)
    k, weights = panel_rule(edges, PANEL_POINTS)
    mixes = np.random.default_rng(0).normal(size=(2, 4 * basis.size + _SPARE, basis.size))
    first, second = mixes @ inner(basis).table(k)
    scale = np.sqrt(weights)
    triangle, order = qr(first * second * scale, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT * abs(triangle[0, 0]))
    cardinal = np.empty((rank, len(k)))
    cardinal[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    cardinal *= scale[order[:rank], None] / scale
    return k[order[:rank]], Piecewise.from_gauss(edges, cardinal, PANEL_POINTS)


def _corner_weights(cardinal: Piecewise, k_min: float, k_max: float, order: int) -> Array:
    """Six times the integrals of three cardinal functions over k3 < k2, k2 + k3 < k1."""
    # The wider the range, the lower the knee, so that high k keeps its share of the points.
    knee = k_max / (4 * math.log(k_max / k_min) + 8)
    sides, weights = mapped_rule(np.array(k_min), np.array(k_max / 2), order, knee)
    remainder = cardinal.remainder()
    planes = []
    for k3, k2, weights2 in zip(
        sides, *mapped_rule(sides, k_max - sides, order, knee), strict=True
    ):
        planes.append(((cardinal(k2) * weights2) @ remainder(k2 + k3).T).ravel())
    return 6 * (cardinal(sides) * weights) @ np.array(planes)
