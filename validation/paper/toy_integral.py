"""How to start a time integral, shown on one coefficient of the EFT shape.

With k in units of k_max and t = -tau, ``k1 k2 k3 / K^3 = Im integral dt t^2 / 2 * product of
k exp(-i k t)``. Projected on Legendre polynomials, the integrand falls only like 1 / t.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

import pyprimodal as pm
from pyprimodal.support.wavenumbers import Array

from .drawing import panels, save
from .table import Row, at_most

_K_MIN = 1 / 550
_BETA = 1e-4 * 3  # the paper's fraction of the fastest frequency, 3 k_max
_QUOTED = 100


def coefficient(folder: Path) -> Iterator[Row]:
    """alpha_012 in P0, with the early times cut off, damped or tapered."""
    expansion = pm.expand(lambda a, b, c: a * b * c / (a + b + c) ** 3, _K_MIN, 1.0, "P0", 3)
    exact = expansion.coefficients[0, 1, 2]
    starts = np.unique(np.append(np.geomspace(3, 1000, 150).astype(int), _QUOTED))
    # Gauss panels of unit width, so that each start falls on an edge.
    points, weights = legendre.leggauss(8)
    t = np.arange(starts[-1] + 6 / _BETA)[:, None] + (points + 1) / 2
    terms = _integrand(t) * weights / 2
    schemes = {
        "cut off at $T$": lambda T: t < T,
        r"damped by $e^{-|\tau| / T}$": lambda T: np.exp(-t / T),
        r"tapered by $e^{-\beta^2 (|\tau| - T)^2}$ before $T$": (
            lambda T: np.exp(-((_BETA * np.maximum(t - T, 0)) ** 2))
        ),
    }
    errors = [
        np.array([abs(np.sum(terms * window(T)) / exact - 1) for T in starts])
        for window in schemes.values()
    ]

    figure, ((left, right),) = panels(1, 2, height=3.8)
    early = np.linspace(0, 60, 1500)
    left.plot(early, _integrand(early) / exact, color="0.2", linewidth=1)
    left.set(xlabel=r"$k_\mathrm{max} |\tau|$", ylabel=r"integrand / $\alpha_{012}$")
    for label, error in zip(schemes, errors, strict=True):
        right.loglog(starts, error, linewidth=1, label=label)
    right.set(xlabel=r"$k_\mathrm{max} T$", ylabel=r"relative error of $\alpha_{012}$")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    save(figure, folder / "toy_integral.png")

    cut, _, tapered = (float(error[starts == _QUOTED][0]) for error in errors)
    yield Row("toy integral", f"error if cut off at k_max T = {_QUOTED}", "", cut)
    yield Row("toy integral", "error if tapered from there", "", tapered, at_most(1e-6))


def _integrand(t: Array) -> Array:
    middle, half = (1 + _K_MIN) / 2, (1 - _K_MIN) / 2
    # The integrals of P_n(x) exp(-i k t) dk, with k = middle + half * x.
    phase = np.exp(-1j * middle * t)
    waves = [2 * half * phase * (-1j) ** n * spherical_jn(n, half * t) for n in range(4)]
    product = t**2 / 2
    for n in range(3):
        series = legendre.legmul([middle, half], np.eye(n + 1)[n])
        product = product * np.sqrt((n + 0.5) / half) * np.tensordot(series, waves[: n + 2], 1)
    return product.imag
