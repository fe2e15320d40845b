"""What a kind of model gives the rest of the package, beyond what the integrals need."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from ..inin.accuracy import ErrorBound
from ..inin.dynamics import Dynamics
from ..inin.plan import Plan
from ..support.wavenumbers import Array
from .background import SolvedBackground
from .modes import Modes

#: Of zeta in an e-fold, relative to itself, above which modes do not count as frozen at all.
MOST_MOTION = 1e-4


class ModelDynamics(Dynamics, Protocol):
    """The `Dynamics` of a model of inflation."""

    @property
    def background(self) -> SolvedBackground:
        """The homogeneous solution."""

    @property
    def hamiltonian(self) -> str:
        """The name of the form that its vertices have."""

    @property
    def part_names(self) -> list[str]:
        """The names of the parts of S: those of the vertices, and of any final term."""

    def modes(self, k: Array, tol: float) -> Modes:
        """The mode functions of zeta."""

    def isocurvature_power(self, k: Array, plan: Plan) -> Array:
        """The dimensionless spectrum of the fields across the path, over 2 epsilon."""

    def blind_spots(
        self, k_min: float, k_max: float, difference: Callable[[Dynamics], float]
    ) -> Iterator[ErrorBound]:
        """Errors that a solution's own checks share, and so cannot see.

        `difference` compares that with other dynamics.
        """

    def cautions(self, tol: float) -> Iterator[str]:
        """Warnings that are no matter of the numerical error."""


class Setup(Protocol):
    """A model with its parameters and its start: all that decides a background."""

    @property
    def table(self) -> Any:
        """The potential as it is stored, if it is no formula; else None."""

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> ModelDynamics:
        """The dynamics, over all the time that a range of k needs."""
