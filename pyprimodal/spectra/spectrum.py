"""The spectra of a solved model, and the numbers that are quoted of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import warn_caller
from ..inflation.dynamics import ModelDynamics
from ..inin.accuracy import ErrorBound
from ..inin.plan import Plan
from ..inin.spectrum import warn_if_nonperturbative
from ..scenario.definition import Scenario
from ..support.wavenumbers import Array
from .scalars import ScalarTable, running_at
from .tensors import TensorSpectrum


@dataclass(frozen=True, eq=False)
class Spectra:
    """P and P_T from `k_min` to `k_max`, and what is quoted of them at `k_ref`.

    Each is computed when it is first asked for, and warns whenever it is read if it misses `tol`.
    """

    dynamics: ModelDynamics
    log_power: Callable[[Array], Array]  # ln P, for k that the caller has checked
    index: Callable[[Array], Array]  # n_s, likewise
    k_min: float
    k_max: float
    k_ref: float
    plan: Plan  # the one that gave P at k_ref
    tol: float

    def power(self, k: Array) -> Array:
        """The dimensionless spectrum P."""
        return np.exp(self.log_power(k))

    def tensor_power(self, k: Array) -> Array:
        """The dimensionless spectrum P_T of both polarisations."""
        values, error = self._tensors(k)
        error.warn_if_above(self.tol, "the tensor spectrum")
        return values

    @property
    def A_s(self) -> float:
        """The amplitude of P."""
        return float(self.power(np.array(self.k_ref)))

    @property
    def n_s(self) -> float:
        """``1 + d ln P / d ln k``."""
        return float(self.index(np.array(self.k_ref)))

    @property
    def running(self) -> float:
        """``d n_s / d ln k``."""
        value, error = self.running_with_error
        error.warn_if_above(self.tol, "the running")
        return value

    @property
    def tensor_to_scalar(self) -> float:
        """``r = P_T / P``."""
        value, error = self.ratio_with_error
        error.warn_if_above(self.tol, "r")
        return value

    @property
    def c_s(self) -> float:
        """The sound speed at the crossing of the sound horizon."""
        return sound_speed(self.dynamics, self.k_ref)

    @cached_property
    def running_with_error(self) -> tuple[float, ErrorBound]:
        """The running and its error, with no warning."""
        return running_at(self.dynamics, self.k_ref, self.plan)

    @property
    def ratio_with_error(self) -> tuple[float, ErrorBound]:
        """The same for r."""
        power, error = self._tensors(np.array(self.k_ref))
        return float(power) / self.A_s, error

    @cached_property
    def _tensors(self) -> TensorSpectrum:
        return TensorSpectrum(self.dynamics.background, self.k_min, self.k_max, self.tol)


def reference_scale(scenario: Scenario, k_min: float, k_max: float) -> float:
    """The pivot, or the end of a range that is nearest to it."""
    return min(max(scenario.k_pivot, k_min), k_max)


def sound_speed(dynamics: ModelDynamics, k: float) -> float:
    """The sound speed when k leaves the sound horizon."""
    return float(dynamics.background.state_at(np.array(dynamics.clock.crossing(k))).c_s)


def tabulated_spectra(
    scenario: Scenario, k_min: float, k_max: float, tol: float
) -> tuple[Spectra, Array]:
    """A solved scenario's spectra with no bispectrum, on any range, and knots that resolve them.

    It warns as `compute` does.
    """
    dynamics = scenario._setup.solve(k_min, k_max)
    table = ScalarTable(dynamics, k_min, k_max, tol)
    k_ref = reference_scale(scenario, k_min, k_max)
    plan = table.plan_at(k_ref)
    spectra = Spectra(dynamics, table.log_power, table.index, k_min, k_max, k_ref, plan, tol)
    error = max([table.error, *dynamics.blind_spots(k_min, k_max, table.difference)])
    error.warn_if_above(tol, "the scalar spectrum")
    warn_if_nonperturbative(table.knots, spectra.power(table.knots))
    for caution in dynamics.cautions(tol):
        warn_caller(caution)
    return spectra, table.knots
