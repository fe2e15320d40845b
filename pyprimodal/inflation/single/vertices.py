"""The cubic vertices of P(X, phi) inflation, in the two forms of the interaction Hamiltonian.

The local form is eq. 3.25 of Clarke & Shellard, and the equilateral form is eq. 3.27.
Leg 0 is that of zeta, and leg 1 that of zeta'. inin/dynamics.py says how they make up S.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from ...inin.dynamics import Vertex, dot_product
from ...shapes.coefficients import ONE
from ...support.wavenumbers import Array
from ..background import BackgroundState

# In 1 / c_s^2. Below it the equilateral form loses a factor 1 / epsilon to cancellation.
_EQUILATERAL_ABOVE = 1.5


@dataclass(frozen=True)
class Interaction(Vertex):
    """A vertex with its coupling: a factor, times the time-like or the space-like measure."""

    factor: Callable[[BackgroundState], Array | float]

    @property
    def is_space_like(self) -> bool:
        """Whether it has fewer than two time derivatives, and gradients in their place."""
        return sum(self.legs) < 2


def couplings_of(vertices: Sequence[Interaction], s: BackgroundState) -> Array:
    """Each vertex's coupling, along a new first axis."""
    space_like = s.a * s.epsilon / (s.c_s**2 * s.H)
    time_like = space_like * (s.a * s.H / s.c_s) ** 2
    return np.array(
        [v.factor(s) * (space_like if v.is_space_like else time_like) for v in vertices]
    )


_NONLOCAL = (
    Interaction(
        "zeta' dzeta dchi",
        (1, 0, 1),
        dot_product(1, p3=-2),
        lambda s: -s.epsilon * (s.epsilon - 4) / 2,
    ),
    Interaction(
        "d^2zeta (dchi)^2", (0, 1, 1), dot_product(1, 2, -2, -2), lambda s: -(s.epsilon**2) / 4
    ),
)

HAMILTONIANS = {
    "local": (
        Interaction(
            "zeta'^3",
            (1, 1, 1),
            ONE,
            lambda s: -(1 - s.c_s**2 - 2 * s.c_s**2 * s.lambda_over_sigma),
        ),
        Interaction("zeta zeta'^2", (0, 1, 1), ONE, lambda s: 3 - 3 * s.c_s**2 - s.epsilon + s.eta),
        Interaction(
            "zeta (dzeta)^2",
            (0, 0, 0),
            dot_product(-1),
            lambda s: -(1 - s.c_s**2 + s.epsilon + s.eta - 2 * s.epsilon_s),
        ),
        *_NONLOCAL,
    ),
    "equilateral": (
        Interaction("zeta'^3", (1, 1, 1), ONE, lambda s: s.c_s**2 * (1 + 2 * s.lambda_over_sigma)),
        Interaction("zeta zeta'^2", (0, 1, 1), ONE, lambda s: -3 * s.c_s**2),
        Interaction("zeta (dzeta)^2", (0, 0, 0), dot_product(-1), lambda s: s.c_s**2),
        Interaction("zeta' (dzeta)^2", (1, 0, 0), dot_product(-1), lambda s: -1.0),
        *_NONLOCAL,
    ),
}


def best_hamiltonian(crossing: BackgroundState) -> str:
    """The form whose vertices cancel least, for the background while the modes cross."""
    return "equilateral" if median(crossing.c_s.tolist()) ** -2 > _EQUILATERAL_ABOVE else "local"
