"""What a result holds, and the numbers that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from ..inflation.background import Background
from ..inflation.dynamics import ModelDynamics
from ..inin.integrator import WindowIntegrator
from ..inin.plan import Plan
from ..scenario.definition import Scenario
from ..scenario.file import sections_of
from ..shapes.misfit import Lineage
from ..shapes.power_law import PowerLaw, sampled_power_law, smooth_spectrum
from ..shapes.records import ShapeValues
from ..shapes.tables import NodalShape, shape_from_values
from ..spectra.spectrum import ScalarSource, Spectra
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array, within_range
from .untabulated import UntabulatedShape


class ComputedShape(ShapeValues, Protocol):
    """A result's S, whose tables are values at nodes."""

    def table(self, k_min: float, k_max: float, enough: float = 0.0) -> NodalShape:
        """A table that covers this part of the range."""


@dataclass(frozen=True, eq=False)
class TabulatedSpectrum:
    """A `ScalarSource` that is a table of ln P against ln k over its whole range."""

    piecewise: Piecewise

    def log_power(self, k: Array) -> Array:
        """``ln P``."""
        return self.piecewise(np.log(k))[0]

    def index(self, k: Array) -> Array:
        """``n_s = 1 + d ln P / d ln k``."""
        return 1 + self.piecewise.derivative()(np.log(k))[0]


@dataclass(eq=False)
class ResultRecord:
    """What a `Result` holds. Its public members of the same names define these."""

    scenario: Scenario
    values: ComputedShape
    spectrum: ScalarSource
    error: float
    settings: dict[str, Any]
    c_s: float

    @property
    def k_min(self) -> float:
        """The shortest side."""
        return self.values.k_min

    @property
    def k_max(self) -> float:
        """The longest side."""
        return self.values.k_max

    @property
    def k_ref(self) -> float:
        """Where the headline numbers are quoted."""
        return reference_scale(self.scenario)

    def power(self, k: ArrayLike) -> Array:
        """The dimensionless spectrum P."""
        return np.exp(self.spectrum.log_power(within_range(k, self.k_min, self.k_max)))

    def spectral_index(self, k: ArrayLike) -> Array:
        """``n_s(k)``."""
        return self.spectrum.index(within_range(k, self.k_min, self.k_max))

    def fnl(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """The reduced fnl (Clarke & Shellard, arXiv:2012.08546, eq. 2.5)."""
        values = self.values.shape(k1, k2, k3)
        a, b, c = (np.asarray(k, dtype=float) for k in (k1, k2, k3))
        p1, p2, p3 = (2 * np.pi**2 * self.power(k) for k in (a, b, c))
        return 5 / 6 * values * a * b * c / (p1 * p2 * c**3 + p1 * p3 * b**3 + p2 * p3 * a**3)

    @cached_property
    def power_law(self) -> PowerLaw:
        """The power law beneath any features of P, at `k_ref`."""
        if isinstance(self.spectrum, TabulatedSpectrum):
            return smooth_spectrum(self.spectrum.piecewise, self.k_ref)

        # The fit reads P at a few dozen k, whereas a table would have to follow every wiggle.
        def sample(log_k: Array) -> tuple[Array, Array]:
            k = np.clip(np.exp(log_k), self.k_min, self.k_max)
            return self.spectrum.log_power(k), self.spectrum.index(k) - 1

        return sampled_power_law(sample, self.k_ref, *np.log([self.k_min, self.k_max]))

    @property
    def default_ns(self) -> float:
        """The spectral index for a basis, where the user names none."""
        return self.power_law.ns

    @property
    def lineage(self) -> Lineage:
        """The error that an expansion inherits."""
        return Lineage(self.error)

    @property
    def provenance(self) -> dict[str, Any]:
        """What made the result, as JSON data."""
        return {
            "scenario": sections_of(self.scenario),
            "settings": dict(self.settings),
            "error": self.error,
            "k_ref": self.k_ref,
        }

    @property
    def origin(self) -> dict[str, Any]:
        """The same with the spectrum's power law, for a table's file and for expansions."""
        return {**self.provenance, **self.normalisation}

    @property
    def normalisation(self) -> dict[str, float]:
        """The power law as JSON data. The CMB needs it of any shape that is made from a result."""
        return {"k_ref": self.k_ref, "amplitude": self.power_law.amplitude, "ns": self.power_law.ns}

    @cached_property
    def dynamics(self) -> ModelDynamics:
        """The scenario's dynamics, solved again when they are first needed."""
        if isinstance(self.values, UntabulatedShape):
            return cast(ModelDynamics, self.values.source.evaluator.dynamics)
        return self.scenario._setup.solve(self.k_min, self.k_max, self.settings["hamiltonian"])

    @cached_property
    def background(self) -> Background:
        """The scenario's background."""
        return Background(self.dynamics.background)

    @cached_property
    def spectra(self) -> Spectra:
        """What needs the dynamics as well as P: the running and the tensors."""
        scales = self.k_min, self.k_max, self.k_ref
        return Spectra(self.dynamics, self.spectrum, *scales, self._plan, self.settings["tol"])

    def contributions(self) -> dict[str, ComputedShape]:
        """Each vertex's part of S, by name, in the form of the whole."""
        names = self.dynamics.part_names
        if isinstance(self.values, UntabulatedShape):
            return {name: UntabulatedShape(self.values.source, name) for name in names}
        table = self.values.table(self.k_min, self.k_max)
        integrator = WindowIntegrator(self.dynamics, self.k_min, self.k_max, self._plan)
        nodes, log_power = table.nodes, table.log_power
        return {n: shape_from_values(nodes, integrator.shape(nodes.k, n), log_power) for n in names}

    def isocurvature_power(self, k: ArrayLike) -> Array:
        """The spectrum of the fields across the path."""
        wavenumbers = within_range(k, self.k_min, self.k_max)
        if not wavenumbers.size:
            return wavenumbers
        if not isinstance(self.values, UntabulatedShape):
            return self.dynamics.isocurvature_power(wavenumbers, self._plan)[()]
        found = np.empty(wavenumbers.size)
        for plan, chosen in self.values.source.evaluator.plans(wavenumbers.ravel()):
            found[chosen] = self.dynamics.isocurvature_power(wavenumbers.ravel()[chosen], plan)
        return found.reshape(wavenumbers.shape)[()]

    @property
    def _plan(self) -> Plan:
        return Plan.from_settings(self.settings)


def reference_scale(scenario: Scenario) -> float:
    """The pivot, or the end of the range nearest to it."""
    return min(max(scenario.k_pivot, scenario.k_min), scenario.k_max)
