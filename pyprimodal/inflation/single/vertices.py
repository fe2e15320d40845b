"""The cubic vertices of P(X, phi) inflation, in the two forms of the interaction Hamiltonian.

With the legs L0 = k^2 zeta(end) conj(zeta) and L1 = k^2 zeta(end) conj(zeta'),

    S = 2 sum over vertices, and over the 6 orders of (k1, k2, k3), of
        v(k1, k2, k3) * integral dN g(N) Im[La(k1) Lb(k2) Lc(k3)].
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...modal.vmatrix import ONE, Monomials
from ...support.wavenumbers import Array
from ..background import BackgroundState


@dataclass(frozen=True)
class Vertex:
    """One term of the Hamiltonian: its legs (a, b, c), its factor v and its coupling g."""

    name: str
    legs: tuple[int, int, int]
    momenta: Monomials
    coupling: Callable[[BackgroundState], Array]


def _dot(factor: float, p1: int = 0, p2: int = 0, p3: int = 0) -> Monomials:
    """The product of k2.k3 = (k1^2 - k2^2 - k3^2) / 2 with factor * k1^p1 k2^p2 k3^p3."""
    return (
        (factor / 2, (p1 + 2, p2, p3)),
        (-factor / 2, (p1, p2 + 2, p3)),
        (-factor / 2, (p1, p2, p3 + 2)),
    )


def _time_like(s: BackgroundState) -> Array:
    return s.a**3 * s.epsilon * s.H / s.c_s**4


def _space_like(s: BackgroundState) -> Array:
    return s.a * s.epsilon / (s.c_s**2 * s.H)


_NONLOCAL = (
    Vertex(
        "zeta' dzeta dchi",
        (1, 0, 1),
        _dot(1, p3=-2),
        lambda s: -_time_like(s) * s.epsilon * (s.epsilon - 4) / 2,
    ),
    Vertex(
        "d^2zeta (dchi)^2",
        (0, 1, 1),
        _dot(1, 2, -2, -2),
        lambda s: -_time_like(s) * s.epsilon**2 / 4,
    ),
)

HAMILTONIANS = {
    "local": (
        Vertex(
            "zeta'^3",
            (1, 1, 1),
            ONE,
            lambda s: -_time_like(s) * (1 - s.c_s**2 - 2 * s.c_s**2 * s.r),
        ),
        Vertex(
            "zeta zeta'^2",
            (0, 1, 1),
            ONE,
            lambda s: _time_like(s) * (3 - 3 * s.c_s**2 - s.epsilon + s.eta),
        ),
        Vertex(
            "zeta (dzeta)^2",
            (0, 0, 0),
            _dot(-1),
            lambda s: -_space_like(s) * (1 - s.c_s**2 + s.epsilon + s.eta - 2 * s.epsilon_s),
        ),
        *_NONLOCAL,
    ),
    "equilateral": (
        Vertex("zeta'^3", (1, 1, 1), ONE, lambda s: _time_like(s) * s.c_s**2 * (1 + 2 * s.r)),
        Vertex("zeta zeta'^2", (0, 1, 1), ONE, lambda s: -3 * _time_like(s) * s.c_s**2),
        Vertex("zeta (dzeta)^2", (0, 0, 0), _dot(-1), lambda s: _space_like(s) * s.c_s**2),
        Vertex("zeta' (dzeta)^2", (1, 0, 0), _dot(-1), lambda s: -_space_like(s)),
        *_NONLOCAL,
    ),
}


def best_hamiltonian(crossing: BackgroundState) -> str:
    """The form whose vertices cancel least, for the background while the modes cross."""
    return "equilateral" if np.median(crossing.c_s**-2) > 1.5 else "local"
