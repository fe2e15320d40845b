"""Quadrature on the tetrapyd.

The integral of a symmetric function is six times that over ``k3 <= k2 <= k1 <= k2 + k3``. That
region is cut where the upper limit of k1 changes from k2 + k3 to k_max. Every limit is then smooth,
so nested Gauss rules converge exponentially. For an integrand too fast for those, the same nest
takes stratified random points. Fits for the CMB take a weighted quasi-random sequence instead.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import whole_number
from ..support.piecewise import gauss_rule, spread
from ..support.wavenumbers import Array, checked_range

_KNEE = 6  # points are even in ln k below k_max over this, where a local shape grows like 1 / k
_K1_SHARE = 0.6  # of the order, for k1, which spans at most half the range
_POINTS_AT_ONCE = 200_000  # bounds the memory of one block of the rule


LineRule = Callable[[int], tuple[Array, Array]]  # so many points from -1 to 1, and their weights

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

ShapeFunction = Callable[[Array, Array, Array], Array]
#: Triangles with ``k1 >= k2 >= k3``, and their weights. The arrays broadcast together.
Rule = tuple[Array, Array, Array, Array]


class Lines(NamedTuple):
    """A nested rule in ``k3 <= k2``, for a part of the tetrapyd in which k1's limits are smooth."""

    k3: Array  # shape (planes, 1)
    k2: Array  # shape (planes, order)
    weight: Array
    top: Array  # the upper limit of k1, whose lower limit is k2


def mapped_rule(
    low: Array, high: Array, order: int, knee: float, line: LineRule = gauss_rule
) -> tuple[Array, Array]:
    """Gauss rules, along a new last axis, that are even in ln k below the knee and in k above."""
    start, stop = np.log(np.expm1(low / knee)), np.log(np.expm1(high / knee))
    points, weights = line(order)
    growth = np.exp(spread(start, stop, points))
    slopes = knee * growth / (1 + growth)
    return knee * np.log1p(growth), slopes * weights * (stop - start)[..., None] / 2


def _pieces(k_min: float, k_max: float, order: int, line: LineRule) -> Iterator[Lines]:
    """The parts of the tetrapyd. The factor 6 in their weights counts the orders of the sides."""
    knee, half = k_max / _KNEE, k_max / 2

    def outer(low: float, high: float) -> tuple[Array, Array]:
        k3, weight = mapped_rule(np.array(low), np.array(high), order, knee, line)
        return k3[:, None], weight[:, None]

    limits = []
    if k_min < half:
        k3, weight = outer(k_min, half)
        limits += [(k3, weight, k3, k_max - k3), (k3, weight, k_max - k3, k_max + 0 * k3)]
    k3, weight = outer(max(k_min, half), k_max)
    limits.append((k3, weight, k3, k_max + 0 * k3))
    for k3, weight, low, high in limits:
        k2, inner = mapped_rule(low[:, 0], high[:, 0], order, knee, line)
        yield Lines(k3, k2, 6 * weight * inner, np.minimum(k2 + k3, k_max))


def line_rule(
    k_min: float, k_max: float, order: int, planes: int, line: LineRule = gauss_rule
) -> Iterator[Lines]:
    """The lines along k1, for so many planes of constant k3 at a time."""
    for piece in _pieces(k_min, k_max, order, line):
        for start in range(0, order, planes):
            yield Lines(*(array[start : start + planes] for array in piece))


def nested_rule(
    k_min: float, k_max: float, order: int, line: LineRule = gauss_rule
) -> Iterator[Rule]:
    """k1, k2, k3 and the weights, a few planes of constant k3 at a time."""
    points, weights = line(math.ceil(_K1_SHARE * order))
    step = max(1, _POINTS_AT_ONCE // order**2)
    for k3, k2, weight, top in line_rule(k_min, k_max, order, step, line):
        total = (weight * (top - k2) / 2)[..., None] * weights
        yield spread(k2, top, points), k2[..., None], k3[..., None], total


def nested_size(order: int) -> int:
    """The most triangles in a nested rule."""
    return 3 * order**2 * math.ceil(_K1_SHARE * order)


def random_rule(
    k_min: float, k_max: float, order: int, rng: "np.random.Generator"
) -> Iterator[Rule]:
    """A nested rule whose mean over many draws is exact, however fast the integrand oscillates.

    Each point is drawn evenly from its own share of the interval.
    """
    for k3, k2, weight, top in _pieces(k_min, k_max, order, partial(_strata, rng)):
        points, weights = _strata(rng, math.ceil(_K1_SHARE * order), k2.shape)
        half = (top - k2)[..., None] / 2
        k1 = k2[..., None] + half * (points + 1)
        yield k1, k2[..., None], k3[..., None], weight[..., None] * half * weights


def _strata(
    rng: "np.random.Generator", count: int, copies: tuple[int, ...] = ()
) -> tuple[Array, Array]:
    points = (np.arange(count) + rng.random((*copies, count))) * 2 / count - 1
    return points, np.full(count, 2 / count)


def tetrapyd_quadrature(
    k_min: float, k_max: float, order: int = 40
) -> tuple[Array, Array, Array, Array]:
    """Points and weights for integrals of symmetric functions over the tetrapyd.

    Gauss rules follow the tetrapyd's faces exactly, so the error falls exponentially with `order`.

    Parameters
    ----------
    k_min, k_max : float
        The range of each side.
    order : int
        The points along k2 and along k3, in each of up to three pieces; k1 takes fewer.

    Returns
    -------
    k1, k2, k3, weights : ndarray
        Flat arrays with ``k1 >= k2 >= k3``. The weights count all six orders of the sides.
    """
    order = whole_number("order", order, 2, 200)
    parts = [
        np.broadcast_arrays(*part) for part in nested_rule(*checked_range(k_min, k_max), order)
    ]
    k1, k2, k3, weights = np.concatenate([np.reshape(part, (4, -1)) for part in parts], axis=1)
    return k1, k2, k3, weights


class Tetrapyd:
    """Turns shapes into vectors whose dot product is their mean product on the tetrapyd."""

    def __init__(self, k_min: float, k_max: float, order: int = 48) -> None:
        # Nested sides make a separable shape far cheaper than flat ones would.
        *self._sides, weights = map(
            np.concatenate, zip(*nested_rule(k_min, k_max, order), strict=True)
        )
        self._roots = np.sqrt(weights / weights.sum())

    def __call__(self, shape: ShapeFunction) -> Array:
        """The weighted values. Their norm is the shape's rms."""
        return (shape(*self._sides) * self._roots).ravel()

    def rms(self, shape: ShapeFunction) -> float:
        """The root mean square on the tetrapyd."""
        return float(np.linalg.norm(self(shape)))


def difference(values: Array, reference: Array, *, scaled: bool = False) -> float:
    """What `relative_difference` measures, for two vectors from a `Tetrapyd`."""
    norm = np.linalg.norm(reference)
    scale = norm / np.linalg.norm(values) if scaled else 1.0
    return float(np.linalg.norm(scale * values - reference) / norm)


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
