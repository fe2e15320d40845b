"""What a kind of model gives the rest of the package, beyond what the integrals need."""

from typing import Protocol

from ..inin.dynamics import Dynamics
from ..support.wavenumbers import Array
from .background import SolvedBackground
from .modes import Modes


class ModelDynamics(Dynamics, Protocol):
    """The `Dynamics` of a model of inflation."""

    @property
    def background(self) -> SolvedBackground:
        """The homogeneous solution."""

    @property
    def hamiltonian(self) -> str:
        """The name of the form that its vertices have."""

    def modes(self, k: Array, tol: float) -> Modes:
        """The mode functions of zeta."""


class Setup(Protocol):
    """A model with its parameters and its start: all that decides a background."""

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> ModelDynamics:
        """The dynamics, over all the time that a range of k needs."""
