"""The functions from which the named bases are built, before they are orthonormalised.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ..support.piecewise import lobatto_points
from ..support.wavenumbers import Array

_PANEL_RATIO = 2.5  # of k across a panel, at most: enough for any power of k
_COMPLEX_STEP = 1e-30  # so small that its square is lost in rounding
_RADIANS_A_PANEL = 8  # of the fastest function, on average: 24 points resolve that to rounding
# These count the e-folds by which the Legendre coefficients of a power of k have fallen.
_SUBTRACTION_LIMIT = 7  # subtracting the polynomials loses at most three digits up to here
_SERIES_DEPTH = 38  # further terms are below rounding


@dataclass(frozen=True)
class Power:
    """k^(exponent + (ns - 1) if tilted), times ln k if logarithmic."""

    exponent: int
    tilted: bool = False
    logarithmic: bool = False


@dataclass(frozen=True)
class Family:
    """Legendre polynomials or a Fourier series, and the powers of k that augment them."""

    fourier: bool
    powers: tuple[Power, ...]

    @property
    def needs_ns(self) -> bool:
        """Whether the spectral index enters."""
        return any(power.tilted for power in self.powers)

    def edges(self, count: int, k_min: float, k_max: float) -> Array:
        """Panels on which 24 points resolve the first `count` functions and the powers."""
        panels = math.ceil(count * np.pi / _RADIANS_A_PANEL) + 1
        places = np.linspace(-1, 1, panels + 1) if self.fourier else lobatto_points(panels + 1)
        return narrow_panels(np.append(k_min + (places[:-1] + 1) / 2 * (k_max - k_min), k_max))

    def blocks(self, count: int, k: Array, k_min: float, k_max: float) -> Array:
        """The first `count` building blocks, orthonormal on the range, one a row."""
        place, orders = _place(k, k_min, k_max), np.arange(count)
        if not self.fourier:
            norms = np.sqrt((2 * orders + 1) / (k_max - k_min))
            return legendre.legvander(place, count - 1).T * norms[:, None]
        angles = np.pi * np.outer((orders + 1) // 2, place)
        waves = np.where(orders[:, None] % 2, np.sin(angles), np.cos(angles))
        return waves * np.sqrt(np.where(orders, 2, 1) / (k_max - k_min))[:, None]

    def augmenting(
        self, count: int, k: Array, k_min: float, k_max: float, ns: float | None
    ) -> list[Array]:
        """Stand-ins for the powers: with `count` blocks they span the same, with less rounding."""
        if self.fourier:
            place = _place(k, k_min, k_max)
            # 1/k less its quadratic Taylor polynomial is -place^3 / k, up to a positive factor.
            return [place**p.exponent if p.exponent > 0 else -(place**3) / k for p in self.powers]
        tilt = 0.0 if ns is None else ns - 1
        return [
            _beyond_legendre(p.exponent + p.tilted * tilt, p.logarithmic, count, k, k_min, k_max)
            for p in self.powers
        ]


_INVERSE, _TILTED_INVERSE = Power(-1), Power(-1, tilted=True)
FAMILIES = {
    "P0": Family(fourier=False, powers=()),  # eq. 3.4
    "P1": Family(fourier=False, powers=(_INVERSE,)),  # eq. 3.6
    "P1ns": Family(fourier=False, powers=(_TILTED_INVERSE,)),  # eq. 3.12
    "P01ns": Family(fourier=False, powers=(Power(0, tilted=True), _TILTED_INVERSE)),  # eq. 3.13
    # The Fourier bases are eqs. 3.10-3.11.
    "F0": Family(fourier=True, powers=(Power(1), Power(2))),
    "F1": Family(fourier=True, powers=(Power(1), Power(2), _INVERSE)),
    "log": Family(fourier=False, powers=(_INVERSE, Power(-1, logarithmic=True))),
}


def narrow_panels(coarse: Array) -> Array:
    """Some edges, and as many more as it takes for any power of k to be resolved between them."""
    ratios = coarse[1:] / coarse[:-1]
    pieces = np.ceil(np.log(ratios) / math.log(_PANEL_RATIO)).astype(int)
    within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    steps = np.repeat(ratios ** (1 / pieces), pieces) ** within
    return np.append(np.repeat(coarse[:-1], pieces) * steps, coarse[-1])


def _place(k: Array, k_min: float, k_max: float) -> Array:
    """The position of k in the range, from -1 to 1."""
    return ((k - k_min) - (k_max - k)) / (k_max - k_min)


def _beyond_legendre(
    exponent: float, logarithmic: bool, count: int, k: Array, k_min: float, k_max: float
) -> Array:
    """A multiple of k^exponent [ln k], less any polynomial of degree below `count`."""
    pole = (k_max + k_min) / (k_max - k_min)
    decay = math.acosh(pole)  # of the Legendre coefficients, per order
    if count * decay < _SUBTRACTION_LIMIT:
        log_k = np.log(k / k_max)
        whole = round(exponent)
        if logarithmic:
            return np.exp(exponent * log_k) * log_k
        if not 0 <= whole < count:
            return np.exp(exponent * log_k)
        # Near a whole power the function lies in the span; what is left tends to k^n ln k.
        excess = exponent - whole
        return np.exp(whole * log_k) * (np.expm1(excess * log_k) / excess if excess else log_k)

    # Subtraction would leave rounding noise, so sum the rest of the Legendre series itself. Its
    # coefficients are the minimal solution of a three-term recurrence, which is stable backwards.
    # The logarithm is a derivative in the exponent, which a complex step gives exactly.
    power = complex(exponent, _COMPLEX_STEP if logarithmic else 0.0)
    terms = math.ceil(_SERIES_DEPTH / decay) + 2
    ratio, ratios = 0j, []
    for m in range(count + 2 * terms, count, -1):
        ratio = (power + 1 - m) / ((2 * m + 1) * pole + (m + 2 + power) * ratio)
        ratios.append(ratio)
    series = np.cumprod([1, *ratios[::-1][:terms]]) * (2 * np.arange(count, count + terms + 1) + 1)
    tail = series.imag / _COMPLEX_STEP if logarithmic else series.real
    return legendre.legval(_place(k, k_min, k_max), np.append(np.zeros(count), tail))
