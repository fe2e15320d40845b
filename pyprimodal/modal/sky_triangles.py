"""Triangles spread over the tetrapyd, each with about the weight that a CMB Fisher sum gives it."""

from typing import NamedTuple

import numpy as np

from ..support.wavenumbers import Array

# These wavenumbers are in 1/Mpc.
SEEN_RANGE = 1e-6, 1.0  # CAMB's transfer functions lie within this, for every multipole allowed
_QUADRUPOLE = 1e-4  # longer waves barely reach l = 2
_THICKNESS = 0.02  # shorter waves average out through the last-scattering surface
_DAMPING = 0.15  # the k of l = 2000
_LEAST_SEEN = 1e-3  # of the weight of a wave beyond the quadrupole, so that it is still fitted

_EVEN_SHARE = 0.3  # of the longest sides, which are spread evenly in ln k whatever their weight
_TABLE_POINTS = 512  # in the table that is inverted to draw the longest side
# Multiples of these fill the unit cube evenly. They are the inverse powers of the root of
# x^4 = x + 1, which does for three dimensions what the golden ratio does for one.
_STRIDES = 1.2207440846057596 ** -np.arange(1.0, 4.0)


class Triangles(NamedTuple):
    """Sides of shape (3, n), longest first, and weights that add up to 1."""

    sides: Array
    weights: Array

    def rms(self, values: Array) -> float:
        """The weighted root mean square of one value for each triangle."""
        scale = float(np.abs(values).max()) or 1.0  # keeps the squares within range
        return scale * float(np.sqrt(self.weights @ (values / scale) ** 2))


def sky_weight(
    longest: Array, shortest: Array, k_low: float = _QUADRUPOLE, k_high: float = _DAMPING
) -> Array:
    """The weight of S^2 in ``dk1 dk2 dk3``, for multipoles that see from `k_low` to `k_high`.

    A sum over a two-dimensional sky is near the integral of ``S^2 / k_longest``. That gives each
    e-fold of a local shape's long wave the same share. The last-scattering surface is thick, which
    blurs a triangle unless one side is a long wave, and so favours squeezed triangles further.
    """
    seen = _LEAST_SEEN + 1 / (1 + (k_low / shortest) ** 4)
    return seen / (longest * (1 + shortest / _THICKNESS) * (1 + (longest / k_high) ** 4))


def sky_triangles(k_min: float, k_max: float, count: int, skip: int = 0) -> Triangles:
    """Some triangles of a fixed, endless sequence, after the first `skip`."""
    angles = np.pi * ((0.5 + np.outer(_STRIDES, np.arange(skip, skip + count))) % 1)
    # The points crowd at the edges, where a fitted series would otherwise stray between them.
    first, second, third = np.sin(angles / 2) ** 2

    log_k = np.linspace(np.log(k_min), np.log(k_max), _TABLE_POINTS)
    centres = np.exp((log_k[1:] + log_k[:-1]) / 2)
    shares = centres**3 * sky_weight(centres, centres)
    shares = (1 - _EVEN_SHARE) * shares / shares.sum() + _EVEN_SHARE / len(shares)
    totals = np.concatenate([[0.0], np.cumsum(shares)])
    longest = np.exp(np.interp(first, totals, log_k))
    volume = longest / shares[np.searchsorted(totals[1:-1], first)]

    depth = np.log(longest / k_min)
    shortest = longest * np.exp(-depth * second)
    volume *= shortest * depth * np.sin(angles).prod(axis=0)

    room = np.minimum(shortest, longest - shortest)
    weights = volume * room * sky_weight(longest, shortest)
    sides = np.clip([longest, longest - room * third, shortest], k_min, k_max)
    return Triangles(sides, weights / weights.sum())
