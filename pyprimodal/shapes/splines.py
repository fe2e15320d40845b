"""The spline basis ``q_p(k) = B_p(k) / k``, and the fit of one side of a shape to it.

The B_p are the B-splines of degree 5 in k. They suit a bispectrum because ``S k1 k2 k3`` is
``(k1 + k2 + k3)^3`` times a bounded function, and they hold that cube exactly. Each is zero outside
six intervals, so the huge values of S off the tetrapyd do not leak onto it. Orthonormal
combinations would lose that, so they are left as they are.
"""

import math

import numpy as np

from ..support.native import kernels, threads_for
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array

DEGREE = 5  # as in fortran/splines.f90; a higher one gains only below an error of 1e-4
_FLOPS_A_TRIANGLE = 2000

# A coefficient's fit takes this many intervals on each side of its spline. Fewer blur a fast wave,
# and more let the errors of large k reach small k.
_MARGIN = 2


def even_knots(size: int, k_min: float, k_max: float) -> Array:
    """The knots of so many splines, evenly spaced in ln k."""
    return np.geomspace(k_min, k_max, size - DEGREE + 1)


def respaced(knots: Array, counts: Array, intervals: int) -> Array:
    """Knots for so many intervals, which share the old ones in proportion to some counts."""
    marks = np.append(0.0, np.cumsum(counts))
    inner = np.interp(marks[-1] * np.arange(1, intervals) / intervals, marks, np.log(knots))
    return np.concatenate([knots[:1], np.exp(inner), knots[-1:]])


def spline_functions(knots: Array, k: Array) -> Array:
    """The q_p, along a new last axis."""
    values = kernels.splines(knots, k.ravel()).T if k.size else np.empty(0)
    return values.reshape(*k.shape, len(knots) + DEGREE - 1) / k[..., None]


def spline_sums(knots: Array, tensor: Array, *sides: Array) -> Array:
    """The shape of a symmetric tensor, at sides that broadcast together."""
    whole = np.broadcast_arrays(*sides)
    threads = threads_for(_FLOPS_A_TRIANGLE * math.prod(whole[0].shape))
    sums = kernels.spline_triples(knots, tensor.T, *(k.ravel() for k in whole), threads)
    return sums.reshape(whole[0].shape)


def fitting_matrix(knots: Array, k: Array, weights: Array, log_power: Piecewise | None) -> Array:
    """From a function's values at the ascending points of a rule in k to its coefficients.

    Each coefficient comes from a least-squares fit of its own, on the spline's intervals and a few
    more. That is exact for any spline, and nearly as close as one fit of the whole range. But it
    lets no error travel, whereas the values span many decades.

    Along the short side of a squeezed triangle S k1 k2 k3 goes like P, and along a long side like
    k^3 P. Its errors are divided by the root of k^3 P, which serves both. No `log_power` means a
    flat spectrum.
    """
    q, log_k = spline_functions(knots, k), np.log(k)
    log_size = 2 * log_k + (log_power(log_k)[0] if log_power else 0.0)
    weighted = q * (weights * np.exp(log_size.min() - log_size))[:, None]
    interval, size = np.searchsorted(knots[1:-1], k, "right"), q.shape[1]
    own = np.arange(len(k))[:, None], interval[:, None] + np.arange(DEGREE + 1)
    starts = np.searchsorted(interval, np.arange(len(knots) - 1))
    blocks = np.add.reduceat(weighted[own][:, :, None] * q[own][:, None], starts)

    # The fit for spline p takes `width` intervals from first[p], and all splines that meet them.
    p, width = np.arange(size), min(len(blocks), DEGREE + 1 + 2 * _MARGIN)
    first = np.clip(p - DEGREE - _MARGIN, 0, len(blocks) - width)
    grams = np.zeros((size, width + DEGREE, width + DEGREE))
    for i in range(width):
        grams[:, i : i + DEGREE + 1, i : i + DEGREE + 1] += blocks[first + i]
    scale = np.einsum("pii->pi", grams) ** -0.5
    members = first[:, None] + np.arange(width + DEGREE)
    wanted = (members == p[:, None]) * scale
    duals = np.linalg.solve(grams * scale[:, :, None] * scale[:, None], wanted[..., None])
    mixing, offset = np.zeros((size, size)), interval - first[:, None]
    mixing[p[:, None], members] = duals[..., 0] * scale
    return ((offset >= 0) & (offset < width)) * (mixing @ weighted.T)
