"""A least-squares correction that fits an expansion on the tetrapyd alone.

On the tetrapyd the basis is nearly degenerate, with a condition number above 1e14, so the plain
fit has huge coefficients. A damped fit is a fixed linear map for each basis, whose Cholesky factor
is kept for the next shape. Where that factor would cost too much, or gives too large a correction,
conjugate gradients lower the misfit step by step instead, best-determined directions first.
"""

import hashlib
import threading
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..support.block_cholesky import BlockCholesky
from ..support.progress import progress_bar
from ..support.recent import Recent
from ..support.wavenumbers import Array
from ..support.wrapper import inner
from .basis import Basis
from .gram import Gram
from .triples import count_of_triples, packing
from .vmatrix import symmetrised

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
