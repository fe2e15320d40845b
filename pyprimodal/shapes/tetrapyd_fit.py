"""A least-squares correction that fits an expansion on the tetrapyd alone.

The two shorter sides take a Gauss rule. The longest takes the same points for all of them, panel by
panel, with weights for the part of the panel that lies in the tetrapyd. So the functions of k are
evaluated at few points, and the rest is matrix products.

On the tetrapyd the basis is nearly degenerate, with a condition number above 1e14, so the plain
fit has huge coefficients. A damped fit is a fixed linear map for each basis, whose Cholesky factor
is kept for the next shape. Where that factor would cost too much, or gives too large a correction,
conjugate gradients lower the misfit step by step instead, best-determined directions first.
"""

import hashlib
import itertools
import math
import threading
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev

from ..support.cache import Recent
from ..support.piecewise import Piecewise, gauss_rule, panel_rule, spread
from ..support.progress import progress_bar
from ..support.wavenumbers import Array
from ..support.wrapper import inner
from .basis import PANEL_POINTS, Basis
from .quadrature import line_rule, mapped_rule
from .triples import count_of_triples, packing
from .vmatrix import symmetrised

_SPARE = 100  # further trial products and Gauss points, for the functions that are not polynomials
_DEPENDENT = 3e-13  # a pivot below this share of the first is rounding, not a new function

_LEAST_ORDER, _ORDER_AN_EFOLD = 24, 5  # of the rule, so that it resolves low k
_SPARE_ORDER = 16  # beyond the order that a product of two basis functions needs
_POINTS = 32  # on a panel: enough for the product of two functions that 24 points each resolve
_WORK_SIZE = 1 << 18  # numbers in a temporary array

_DAMPING = 1e-9  # above the error of the Gram matrix, which it keeps positive
_FLOPS = 3.5e10  # the work spent on the iteration, so that a fit takes seconds at any size
_LEAST_STEPS, _MOST_STEPS = 60, 4000  # the bounds on that, for very large and very small bases
_CONVERGED = 1e-18  # the fall in the squared remainder, beyond which steps only chase rounding
# The iteration damps eigenvalues below about 0.2 / steps^2. The factor is to damp fewer.
_FACTOR_DAMPING = 0.015
_FLOPS_A_FIT = 4.2e10  # of a factorisation that takes about as long as one whole iteration
_LARGEST_FACTORED = 40  # a size whose factor takes 560 MB
_TRIAL_STEPS = 40  # which show cheaply whether a basis is far too small for a factor to help
_SMALL = 0.03  # of the bound: a correction that is larger after those steps tends to pass it
_SOLVES, _MOST_SHIFT = 16, 300  # so many solves can raise the damping by about this factor
_KEPT_BYTES = 6e8  # for all bases together: the largest factor, or five of the default size


class BlockCholesky:
    """It grows by blocks of rows, each of which ends with its square on the diagonal."""

    def __init__(self) -> None:
        # For each block: the factor left of the diagonal, and the inverse of its square there.
        self._blocks: list[tuple[Array, Array]] = []

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(left.nbytes + inverse.nbytes for left, inverse in self._blocks)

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
        self.flops = 6 * basis.size * len(k) ** 3
        self.nbytes = self._weights.nbytes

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


class Separable(Protocol):
    """A symmetric tensor over functions of one k, times a factor."""

    k_min: float
    k_max: float
    tensor: Array
    edges: Array

    @property
    def detail(self) -> int:
        """The number of functions along a side."""

    def functions(self, k: Array) -> Array:
        """The functions, along a new last axis."""

    def factor(self, k1: Array, k2: Array, k3: Array) -> Array | float:
        """What multiplies the sum of products."""


def missed_overlaps(shape: Separable, expansion: Separable) -> Array:
    """The integrals of ``(shape - expansion) q_p q_r q_s``, for the expansion's functions q."""
    k_min, k_max, size = expansion.k_min, expansion.k_max, len(expansion.tensor)
    # The overlaps must be as exact as the Gram matrix, down to k_min, or the fit goes astray.
    for_range = _LEAST_ORDER + math.ceil(_ORDER_AN_EFOLD * math.log(k_max / k_min))
    order = max(2 * size + _SPARE_ORDER, (size + shape.detail) // 2, for_range)
    edges = np.union1d(expansion.edges, np.clip(shape.edges, k_min, k_max))
    k1 = spread(edges[:-1], edges[1:], gauss_rule(_POINTS)[0])
    f1, q1 = shape.functions(k1), expansion.functions(k1)

    total = np.zeros((size,) * 3)
    planes = max(1, _WORK_SIZE // (order * max(size, len(shape.tensor))))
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


@cache
def _cardinal_integrals() -> Array:
    """In each column, the series of the integral from -1 of a Gauss point's cardinal function."""
    values = chebyshev.chebvander(gauss_rule(_POINTS)[0], _POINTS - 1)
    return chebyshev.chebint(np.linalg.inv(values), lbnd=-1)


class _Solver:
    """What the fits in one basis share. It factors once iterating would have cost them as much."""

    def __init__(self, basis: Basis) -> None:
        self._gram, self._size = Gram(basis), basis.size
        self._steps = int(np.clip(_FLOPS / self._gram.flops, _LEAST_STEPS, _MOST_STEPS))
        self._factor: BlockCholesky | None = None
        self._factor_flops = count_of_triples(basis.size) ** 3 / 3
        self._can_factor, self._fits = basis.size <= _LARGEST_FACTORED, 0
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return self._gram.nbytes + (self._factor.nbytes if self._factor else 0)

    def correction(self, overlaps: Array, largest: float) -> Array:
        iterated = np.zeros_like(overlaps)
        steps = islice(_descent(self._gram, overlaps, largest, iterated), self._steps)
        with self._lock:
            self._fits += 1
            if self._can_factor and self._factor_flops <= self._fits * _FLOPS_A_FIT:
                goes_on = sum(1 for _ in islice(steps, _TRIAL_STEPS)) == _TRIAL_STEPS
                # A fit on its own must not pay for a factor whose answer would be refused.
                if goes_on and (self._fits > 1 or np.linalg.norm(iterated) < _SMALL * largest):
                    self._factor, self._can_factor = self._factored(), False
        if self._factor is not None:
            triples, norms = packing(self._size)
            packed = _bounded_solution(self._factor, overlaps[triples] * norms, largest)
            if packed is not None:
                correction = np.zeros_like(overlaps)
                correction[triples] = packed * norms
                return symmetrised(correction)
        for _ in steps:
            pass
        return symmetrised(iterated)

    def _factored(self) -> BlockCholesky | None:
        """The factor, or None if the Gram matrix is too inexact for one. The iteration copes."""
        factor, damping = BlockCholesky(), max(_DAMPING, _FACTOR_DAMPING / self._steps**2)
        with progress_bar(100, "%") as bar:
            for rows in self._gram.block_rows():
                try:
                    factor.append(rows, damping)
                except np.linalg.LinAlgError:
                    return None
                bar.update(round(100 * rows.shape[1] ** 3 / 3 / self._factor_flops) - bar.n)
        return factor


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


def _descent(gram: Gram, overlaps: Array, largest: float, correction: Array) -> Iterator[None]:
    """Steps of conjugate gradients, which add to `correction` until it would grow too large."""
    remainder = direction = overlaps
    size = first_size = np.vdot(remainder, remainder)
    while size > _CONVERGED * first_size:
        image = gram(direction) + _DAMPING * direction
        step = size / np.vdot(direction, image)
        if np.linalg.norm(correction + step * direction) > largest:
            return
        correction += step * direction
        # Rounding leaves a part that is not symmetric. It would outlast the rest, and then grow.
        remainder = symmetrised(remainder - step * image)
        size, last_size = np.vdot(remainder, remainder), size
        direction = remainder + size / last_size * direction
        yield


_solvers: Recent[bytes, _Solver] = Recent(_KEPT_BYTES)


def tetrapyd_correction(basis: Basis, overlaps: Array, largest: float) -> Array:
    """The coefficients to add, of norm at most `largest`, from the overlaps of what is missed."""
    # The functions themselves are the key, so equal bases share a solver and no others do.
    table = inner(basis).table
    key = hashlib.sha256(table.edges.tobytes() + table.series.tobytes()).digest()
    solver = _solvers.get(key) or _Solver(basis)
    correction = solver.correction(overlaps, largest)
    _solvers.put(key, solver, solver.nbytes)
    return correction
