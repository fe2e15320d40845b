"""What the time integrals need to know of a model: the one seam between them and the physics.

A *leg* of the wavenumber k is ``k^2 <zeta_k(readout) X_k(N)>``, for some perturbation X. The
*readout* is the time at which zeta is read. The tree-level shape is (Clarke & Shellard, eq. 3.14)

    S = 2 * sum over vertices, and over the 6 orders of (k1, k2, k3), of
        v(k1, k2, k3) * integral dN g(N) Im[La(k1, N) Lb(k2, N) Lc(k3, N)].

Each vertex names its three legs a, b and c, and has a sum of powers v and a coupling g.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ..shapes.coefficients import Monomials
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array, ComplexArray
from .clock import Clock
from .timegrid import Steps


@dataclass(frozen=True)
class Vertex:
    """One term of the cubic Hamiltonian, less its coupling."""

    name: str  # vertices with one name count as one part of S
    legs: tuple[int, int, int]
    momenta: Monomials


def dot_product(factor: float, p1: int = 0, p2: int = 0, p3: int = 0) -> Monomials:
    """The product of k2.k3 = (k1^2 - k2^2 - k3^2) / 2 with factor * k1^p1 k2^p2 k3^p3."""
    return (
        (factor / 2, (p1 + 2, p2, p3)),
        (-factor / 2, (p1, p2 + 2, p3)),
        (-factor / 2, (p1, p2, p3 + 2)),
    )


@dataclass(frozen=True)
class Strengths:
    """Rough sizes of the interactions while a range of k crosses the horizon, in units of fnl."""

    slow_roll: float  # of those that survive in squeezed triangles
    derivative: float = 0.0  # of those with more derivatives, which fade in squeezed triangles
    least_depth: float = 0.0  # a k |tau_s| inside which the modes are known not to be free waves
    fineness: float = 1.0  # how much faster than the background the couplings can vary


@dataclass(frozen=True)
class Readout:
    """When zeta is read."""

    time: float
    settled: bool = True  # whether the integrand has died away by then


@dataclass(frozen=True, eq=False)
class FinalTerm:
    """A part of S with no integral: the sum above, with real legs and g at the readout alone."""

    vertices: tuple[Vertex, ...]
    couplings: Array  # (vertices,)
    legs: Array  # (legs, modes)


@dataclass(frozen=True, eq=False)
class Legs:
    """The legs of some wavenumbers, and what else comes of stepping their modes."""

    values: ComplexArray  # (legs, modes, samples)
    power: Array  # the dimensionless spectrum at the readout
    final: FinalTerm | None = None


class Stepper(Protocol):
    """Takes the modes of any wavenumbers from their vacuum to the readout, by fixed steps."""

    def power(self, k: Array) -> Array:
        """The dimensionless spectrum at the readout."""

    def legs(self, k: Array, window: Piecewise) -> Legs:
        """The legs at the samples, each multiplied by ``window(k |tau_s|)``."""


class Dynamics(Protocol):
    """A solved background and the perturbations on it. Time is counted in e-folds, N."""

    @property
    def clock(self) -> Clock:
        """The span of time, the sound horizon along it, and how fast things vary."""

    @property
    def vertices(self) -> tuple[Vertex, ...]:
        """The terms of the cubic Hamiltonian."""

    def couplings(self, times: Array) -> Array:
        """The coupling g of each vertex, along a new first axis."""

    def impulses(self) -> Iterable[tuple[float, Array]]:
        """The delta functions in the couplings: each one's time, and its weight for each vertex.

        The clock must have tiny panels there. A leg that jumps counts as the mean of its sides.
        """

    def strengths(self, k_min: float, k_max: float) -> Strengths:
        """How large the interactions are, which sets the scale for every error."""

    def signals(self, times: Array) -> Array:
        """Rows of quantities, such as eta, whose fast changes add about as much to fnl."""

    def readout(self, k_min: float, k_max: float, motion: float, spare: float) -> Readout:
        """A time after which zeta changes by less than `motion` of itself in an e-fold.

        If only the end of the background cuts the wait short, the time is `spare` e-folds before
        that end, so that a later readout can show what is lost.
        """

    def stepper(self, steps: Steps, switch: Piecewise) -> Stepper:
        """Modes that start as plane waves, and feel the rest as ``switch(k |tau_s|)`` rises."""

    def earlier_advice(self, missing: float) -> str:
        """Sentences that tell the user how to make the background start some e-folds earlier."""
