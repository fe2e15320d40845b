"""A least-squares correction that fits an expansion on the tetrapyd alone.

The problem is to add coefficients x to an expansion, so that it misses a shape by as little as it
can on the tetrapyd. With G the Gram matrix of the basis's products there, and b their overlaps with
what the expansion misses, x solves the damped normal equations

    (G + damping) x = b,  with |x| at most a given bound.

The damping is needed because the basis is nearly degenerate on the tetrapyd. The condition number
of G is above 1e14, so the plain fit has huge coefficients.

The size of the basis chooses the method. Up to `_LARGEST_FACTORED` the equations are solved with a
Cholesky factor, which is kept for the next shape, and the damping is raised until x meets the
bound. For a larger basis, or if that fails, conjugate gradients start from zero and stop before
the bound, best-determined directions first. Neither depends on earlier calls.

The sources are Hansen, "Rank-Deficient and Discrete Ill-Posed Problems" (SIAM, 1998), chapters 5
and 6, and for the stop at the bound Steihaug, SIAM J. Numer. Anal. 20 (1983) 626.
"""

import hashlib
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import chebyshev

from ..support.cache import cached, kept
from ..support.native import WORK_SIZE
from ..support.piecewise import Piecewise, gauss_rule, gauss_transform, panel_rule, spread
from ..support.wavenumbers import Array
from .basis import PANEL_POINTS, Basis
from .coefficients import count_of_triples, packing, symmetrised
from .quadrature import line_rule, mapped_rule

if TYPE_CHECKING:
    from .tables import SeparableShape

_SPARE = 100  # further trial products and Gauss points, for the functions that are not polynomials
_DEPENDENT = 3e-13  # a pivot below this share of the first is rounding, not a new function

_LEAST_ORDER, _ORDER_AN_EFOLD = 24, 5  # of the rule, so that it resolves low k
_SPARE_ORDER = 16  # beyond the order that a product of two basis functions needs
_POINTS = 32  # on a panel: enough for the product of two functions that 24 points each resolve

_DAMPING = 1e-9  # above the error of the Gram matrix, which it keeps positive
_FLOPS = 3.5e10  # the work spent on the iteration, so that a fit takes seconds at any size
_LEAST_STEPS, _MOST_STEPS = 60, 4000  # the bounds on that, for very large and very small bases
_CONVERGED = 1e-18  # the fall in the squared remainder, beyond which steps only chase rounding
# The iteration damps eigenvalues below about 0.2 / steps^2. The factor is to damp fewer.
_FACTOR_DAMPING = 0.015
_LARGEST_FACTORED = 30  # its factor takes 100 MB, and about as long as one whole iteration
_SOLVES, _MOST_SHIFT = 16, 300  # so many solves can raise the damping by about this factor


class BlockCholesky:
    """A Cholesky factor. It grows by blocks of rows, each of which ends on the diagonal."""

    def __init__(self) -> None:
        # For each block: the factor left of the diagonal, and the inverse of its square there.
        self._blocks: list[tuple[Array, Array]] = []

    def append(self, rows: Array, shift: float) -> None:
        """Take over the matrix's next rows, with `shift` added to their diagonal.

        It raises `numpy.linalg.LinAlgError` if the matrix is not positive.
        """
        from scipy.linalg.lapack import dtrtri

        for left, inverse in self._blocks:
            start = left.shape[1]
            part = rows[:, start : start + len(inverse)]
            part[:] = (part - rows[:, :start] @ left.T) @ inverse.T
        left, square = np.hsplit(rows, [rows.shape[1] - len(rows)])
        factor = np.linalg.cholesky(square + shift * np.eye(len(rows)) - left @ left.T)
        square[:] = dtrtri(factor, lower=True)[0]
        self._blocks.append((left, square))

    def solve(self, vector: Array) -> Array:
        """The inverse of the shifted matrix, times a vector."""
        x = vector.copy()
        for left, inverse in self._blocks:
            before, own = x[: left.shape[1]], x[left.shape[1] :][: len(left)]
            own[:] = inverse @ (own - left @ before)
        for left, inverse in reversed(self._blocks):
            before, own = x[: left.shape[1]], x[left.shape[1] :][: len(left)]
            own[:] = own @ inverse
            before -= own @ left
        return x


class Gram:
    """The basis's inner products on the tetrapyd: those on the cube, less three corners.

    Products q_p q_r span only about 2 * size functions. On the grid of points that interpolates
    that span, the integral over the corners is a weighted sum, so the matrix is never formed.
    """

    def __init__(self, basis: Basis) -> None:
        k, cardinal = _product_nodes(basis)
        self._values = np.ascontiguousarray(basis(k))
        self._weights = _corner_weights(cardinal, basis.k_min, basis.k_max, 3 * basis.size + _SPARE)
        flops = 6 * basis.size * len(k) ** 3
        self.steps = int(np.clip(_FLOPS / flops, _LEAST_STEPS, _MOST_STEPS))  # of an iteration

    def __call__(self, tensor: Array) -> Array:
        """The overlaps on the tetrapyd of a tensor's shape with each product of functions."""
        q = self._values
        points, size = q.shape
        grid = q @ (q @ (tensor @ q.T)).reshape(size, -1)
        grid *= self._weights
        corners = q.T @ (q.T @ grid).reshape(size, points, points) @ q
        return symmetrised(tensor - corners)

    def block_rows(self) -> Iterator[Array]:
        """The matrix between orthonormal symmetrised products, up to its diagonal blocks.

        Each block has the triples p <= r <= s of one s, in the order of `packing`.
        """
        q = self._values
        points, size = q.shape
        weights = symmetrised(self._weights.reshape((points,) * 3))
        (a, b, c), norms = packing(size)
        for s in range(size):
            low, end = q[:, : s + 1], count_of_triples(s + 1)
            second, first = np.tril_indices(s + 1)
            # A column's three indices take turns with p, and the other two make a pair.
            turns = [
                (one + (s + 1) * (two + three * (three + 1) // 2))[:end]
                for one, two, three in ((a, b, c), (b, a, c), (c, a, b))
            ]
            with_s = weights @ (low * q[:, s, None])
            products = low[:, :, None] * low[:, None, :]
            block = np.empty((len(first), end))
            for r in range(s + 1):
                # Sum over the points for r and s, and then for every p at once.
                planes = products[:, r].T @ with_s
                pairs = planes[:, first, second] + planes[:, second, first]
                whole = pairs.T @ products[:, :, : r + 1].reshape(points, -1)
                whole = whole.reshape(-1, r + 1)
                rows = slice(r * (r + 1) // 2, (r + 1) * (r + 2) // 2)
                x, y, z = (whole.take(turn, axis=0) for turn in turns)
                block[rows] = (x + y + z).T
            block *= norms[count_of_triples(s) : end, None] / -6
            block *= norms[:end]
            block[:, count_of_triples(s) :] += np.eye(len(block))
            yield block


def _product_nodes(basis: Basis) -> tuple[Array, Piecewise]:
    """Points that determine any product of two basis functions, and their cardinal functions."""
    from scipy.linalg import qr, solve_triangular

    edges = basis._table.edges
    edges = np.union1d(edges, (edges[:-1] + edges[1:]) / 2)
    k, weights = panel_rule(edges, PANEL_POINTS)
    mixes = np.random.default_rng(0).normal(size=(2, 4 * basis.size + _SPARE, basis.size))
    first, second = mixes @ basis._table(k)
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


def missed_overlaps(shape: "SeparableShape", expansion: "SeparableShape") -> Array:
    """The integrals of ``(shape - expansion) q_p q_r q_s``, for the expansion's functions q.

    The two shorter sides take a Gauss rule. The longest takes the same points for all of them,
    panel by panel, with weights for the part of the panel that lies in the tetrapyd. So the
    functions of k are evaluated at few points, and the rest is matrix products.
    """
    k_min, k_max, size = expansion.k_min, expansion.k_max, len(expansion.tensor)
    # The overlaps must be as exact as the Gram matrix, down to k_min, or the fit goes astray.
    for_range = _LEAST_ORDER + math.ceil(_ORDER_AN_EFOLD * math.log(k_max / k_min))
    order = max(2 * size + _SPARE_ORDER, (size + shape.detail) // 2, for_range)
    edges = np.union1d(expansion.edges, np.clip(shape.edges, k_min, k_max))
    k1 = spread(edges[:-1], edges[1:], gauss_rule(_POINTS)[0])
    f1, q1 = shape.functions(k1), expansion.functions(k1)

    total = np.zeros((size,) * 3)
    planes = max(1, WORK_SIZE // (order * max(size, len(shape.tensor))))
    for lines in line_rule(k_min, k_max, order, planes):
        q2, q3 = expansion.functions(lines.k2), expansion.functions(lines.k3[:, 0])
        exact = _along(shape.tensor, shape.functions(lines.k2), shape.functions(lines.k3[:, 0]))
        fitted = _along(expansion.tensor, q2, q3)
        k2, top = lines.k2.reshape(-1, 1), lines.top.reshape(-1, 1)
        k3 = np.repeat(lines.k3, order, axis=0)
        sums = np.zeros_like(fitted)
        for panel, (low, high) in enumerate(itertools.pairwise(edges)):
            met = np.flatnonzero((k2 < high) & (top > low))
            if len(met):
                gap = exact[met] @ f1[panel].T * shape.factor(k1[panel], k2[met], k3[met])
                gap -= fitted[met] @ q1[panel].T
                gap *= _weights(low, high, k2[met, 0], top[met, 0])
                sums[met] += gap @ q1[panel]
        weighted = sums.reshape(q2.shape) * lines.weight[..., None]
        total += np.tensordot(q3, q2.transpose(0, 2, 1) @ weighted, (0, 0))
    return symmetrised(total)


def _along(tensor: Array, second: Array, third: Array) -> Array:
    """For each line, the coefficients of the functions of k1."""
    return (second @ np.tensordot(third, tensor, 1)).reshape(-1, len(tensor))


def _weights(low: float, high: float, starts: Array, stops: Array) -> Array:
    """For each interval, the weights at a panel's points for the part that the two share."""
    half = (high - low) / 2
    weights = np.tile(gauss_rule(_POINTS)[1] * half, (len(starts), 1))
    early, late = np.flatnonzero(stops < high), np.flatnonzero(starts > low)
    places = (np.append(stops[early], starts[late]) - low) / half - 1
    from_low = chebyshev.chebvander(places, _POINTS) @ (half * _cardinal_integrals())
    weights[early] = from_low[: len(early)]
    weights[late] -= from_low[len(early) :]
    return weights


@cached(1)
def _cardinal_integrals() -> Array:
    """In each column, the series of the integral from -1 of a Gauss point's cardinal function."""
    return chebyshev.chebint(gauss_transform(_POINTS), lbnd=-1)


def tetrapyd_correction(basis: Basis, overlaps: Array, largest: float) -> Array:
    """The coefficients to add, of norm at most `largest`, from the overlaps of what is missed."""
    # The functions themselves are the key, so equal bases share the work and no others do.
    table = basis._table
    key = hashlib.sha256(table.edges.tobytes() + table.series.tobytes()).digest()
    gram, factor = kept(("tetrapyd", key), lambda: _factored(basis))
    triples, norms = packing(basis.size)
    packed = _bounded_solution(factor, overlaps[triples] * norms, largest) if factor else None
    if packed is None:
        return _conjugate_gradients(gram, overlaps, largest)
    correction = np.zeros_like(overlaps)
    correction[triples] = packed * norms
    return symmetrised(correction)


def _factored(basis: Basis) -> tuple[Gram, BlockCholesky | None]:
    """The Gram matrix, and its factor unless it is too large or too inexact for one."""
    gram, factor = Gram(basis), BlockCholesky()
    if basis.size > _LARGEST_FACTORED:
        return gram, None
    try:
        for rows in gram.block_rows():
            factor.append(rows, max(_DAMPING, _FACTOR_DAMPING / gram.steps**2))
    except np.linalg.LinAlgError:
        return gram, None
    return gram, factor


def _bounded_solution(factor: BlockCholesky, overlaps: Array, largest: float) -> Array | None:
    """The factor's solution, damped further if its norm is over `largest`.

    That is done in the span of repeated solves, which is too small if much damping is needed.
    """
    solutions = [factor.solve(overlaps)]
    if np.linalg.norm(solutions[0]) <= largest:
        return solutions[0]
    sources = [overlaps]
    for _ in range(min(_SOLVES, len(overlaps) - 1)):
        sources.append(np.linalg.qr(np.array([*sources, solutions[-1]]).T)[0][:, -1])
        solutions.append(factor.solve(sources[-1]))
    # The damped Gram matrix takes each solution to its source, which gives it within their span.
    span, triangle = np.linalg.qr(np.array(solutions).T)
    matrix = np.linalg.solve(triangle.T, np.array(sources) @ span)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    shifts = values[0] * np.geomspace(0.01, _MOST_SHIFT, 300)[:, None]
    tried = overlaps @ span @ vectors / (values + shifts)
    allowed = tried[np.linalg.norm(tried, axis=1) <= largest]
    return span @ vectors @ allowed[0] if len(allowed) and values[0] > 0 else None


def _conjugate_gradients(gram: Gram, overlaps: Array, largest: float) -> Array:
    """The correction after all the steps, or before the one that would take it over `largest`."""
    correction = np.zeros_like(overlaps)
    remainder = direction = overlaps
    size = first_size = np.vdot(remainder, remainder)
    for _ in range(gram.steps):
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
