"""Quadrature weights that build in an oscillation, from the plane-wave expansion.

This is eq. 3.28 of Clarke & Shellard.
"""

import numpy as np
from numpy.polynomial import legendre

from ...support.piecewise import gauss_rule
from ...support.wavenumbers import Array, ComplexArray


def oscillatory_weights(count: int, frequency: Array) -> ComplexArray:
    """Weights, (frequencies, count), at the Gauss points for the integral of f exp(-i w x).

    The range is [-1, 1]. They are exact for f of degree below `count`, however large w is, since
    exp(-i w x) = sum of (2n + 1) (-i)^n j_n(w) P_n(x), and the later terms are orthogonal to f.
    """
    points, weights = gauss_rule(count)
    orders = np.arange(count)
    signs = np.array([1, -1, -1, 1])[orders % 4]
    terms = (legendre.legvander(points, count - 1) * (2 * orders + 1) * signs).T * weights
    bessel = _spherical_bessel(count, frequency).T
    return bessel[:, ::2] @ terms[::2] + 1j * (bessel[:, 1::2] @ terms[1::2])


def _spherical_bessel(count: int, x: Array) -> Array:
    """j_n(x) for n < count. One recurrence gives all orders, but is stable only for x > n."""
    from scipy.special import spherical_jn

    large = np.maximum(x, count)
    values = np.empty((count, len(x)))
    values[0] = np.sin(large) / large
    values[1] = (values[0] - np.cos(large)) / large
    for n in range(1, count - 1):
        values[n + 1] = (2 * n + 1) / large * values[n] - values[n - 1]
    values[:, x < count] = spherical_jn(np.arange(count)[:, None], x[x < count])
    return values
