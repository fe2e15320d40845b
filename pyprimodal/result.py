"""The computed bispectrum of a scenario."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import finite_number
from .inflation.background import Background
from .inflation.dynamics import ModelDynamics
from .inflation.tensors import TensorSpectrum
from .inin.estimate import Estimate
from .inin.integrator import WindowIntegrator
from .inin.plan import Plan
from .inin.running import running_at
from .modal.nodal import NodalShape, shape_from_values
from .modal.nodes import Nodes
from .modal.separable import SeparableShape
from .modal.smooth_spectrum import smooth_spectrum
from .reports.summary import as_html, as_text, limit_triangles, summary_rows
from .scenario.definition import Scenario
from .scenario.stored import scenario_from, sections_of
from .support.archive import PathLike, shaped, write_archive
from .support.piecewise import Piecewise
from .support.wavenumbers import Array, within_range
from .support.wrapper import inner


class Result(NodalShape):
    """The tree-level bispectrum and the power spectrum of zeta, as `compute` returns them.

    Attributes
    ----------
    scenario : Scenario
        What was computed.
    k_min, k_max : float
        The range of each side.
    error : float
        The estimated relative error of S on the tetrapyd. It is the largest of the rms error over
        the rms of S, in the bulk (sides above ``k_max / 5``) and over the whole tetrapyd, a
        thirtieth of the worst error over ``max(|S|, bulk rms)``, and a tenth of the error of P.
        Where P is far below the bulk's, that rms is scaled down like P^2, so fnl is right too.
    settings : mapping
        ``tol``, ``method`` and ``hamiltonian``, and the resolution that they led to.
    c_s : float
        The sound speed when `k_ref` leaves the sound horizon.
    """

    def __init__(
        self,
        scenario: Scenario,
        shape: NodalShape,
        log_power: Piecewise,
        error: float,
        settings: Mapping[str, Any],
        c_s: float,
    ) -> None:
        super().__init__(shape._nodes, shape._tensor)
        self.scenario = scenario
        self.error = error
        self.c_s = c_s
        self._log_power = log_power
        self._settings = dict(settings)

    @property
    def settings(self) -> Mapping[str, Any]:
        """How the result was computed."""
        return MappingProxyType(self._settings)

    @property
    def k_ref(self) -> float:
        """Where `A_s`, `n_s` and the like are quoted: the pivot, or the range's nearer end."""
        return reference_scale(self.scenario)

    @property
    def A_s(self) -> float:
        """The dimensionless power spectrum at `k_ref`."""
        return float(self.power(self.k_ref))

    @property
    def n_s(self) -> float:
        """The spectral index at `k_ref`."""
        return float(self.spectral_index(self.k_ref))

    @property
    def running(self) -> float:
        """``d n_s / d ln k`` at `k_ref`, right to ``tol * max(1, |running|)`` or with a warning."""
        return float(self._running.checked("the running", self._settings["tol"]))

    @property
    def tensor_to_scalar(self) -> float:
        """``r = P_T / P`` at `k_ref`. It warns and raises as `tensor_power` does."""
        return float(self._tensor_to_scalar.checked("r", self._settings["tol"]))

    @cached_property
    def background(self) -> Background:
        """The scenario's background."""
        return Background(self._dynamics.background)

    @cached_property
    def _dynamics(self) -> ModelDynamics:
        return inner(self.scenario).solve(self.k_min, self.k_max, self._settings["hamiltonian"])

    def power(self, k: ArrayLike) -> Array:
        """The dimensionless spectrum ``P = k^3 |zeta_k|^2 / (2 pi^2)``."""
        return np.exp(self._log_power(np.log(within_range(k, self.k_min, self.k_max)))[0])

    def spectral_index(self, k: ArrayLike) -> Array:
        """``n_s(k) = 1 + d ln P / d ln k``."""
        return 1 + self._log_power.derivative()(np.log(within_range(k, self.k_min, self.k_max)))[0]

    def tensor_power(self, k: ArrayLike) -> Array:
        """The dimensionless spectrum P_T of gravitational waves, both polarisations together.

        It comes from the tensors' own mode equation, and is ``2 H^2 / pi^2`` in de Sitter space.

        Raises
        ------
        ModelError
            If the background starts too late or ends too soon for a mode. Tensors leave the
            horizon ``ln(1 / c_s)`` e-folds after scalars of the same k.

        Warns
        -----
        AccuracyWarning
            If the estimated relative error is above the result's ``tol``.
        """
        estimate = self._tensor_spectrum(within_range(k, self.k_min, self.k_max))
        return estimate.checked("the tensor spectrum", self._settings["tol"])

    def bispectrum(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """``B = S / (k1 k2 k3)^2``, in units of k^-6. The sides are as for `shape`.

        It is defined by ``<zeta zeta zeta> = (2 pi)^3 delta(k1 + k2 + k3) B``.
        """
        values = self.shape(k1, k2, k3)
        a, b, c = (np.asarray(k, dtype=float) for k in (k1, k2, k3))
        return values / (a * b * c) ** 2

    def fnl(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """The reduced ``fnl = (5/6) B / (P1 P2 + P1 P3 + P2 P3)``, with dimensionful spectra.

        The sides are as for `shape`. Slow roll gives ``+(5/12) (1 - n_s)`` in the squeezed limit.
        """
        values = self.shape(k1, k2, k3)
        a, b, c = (np.asarray(k, dtype=float) for k in (k1, k2, k3))
        p1, p2, p3 = (2 * np.pi**2 * self.power(k) for k in (a, b, c))
        return 5 / 6 * values * a * b * c / (p1 * p2 * c**3 + p1 * p3 * b**3 + p2 * p3 * a**3)

    def contributions(self) -> dict[str, SeparableShape]:
        """Each vertex's part of S, by name. The parts have `shape` and `expand`.

        They are computed afresh by the window method at this result's resolution, so they add up
        to it. A single vertex's part depends on the form of the Hamiltonian.
        """
        integrator = WindowIntegrator(self._dynamics, self.k_min, self.k_max, self._plan)
        parts: dict[str, SeparableShape] = {}
        for vertex in self._dynamics.vertices:
            values = integrator.shape(self._nodes.k, vertex.name)
            parts[vertex.name] = part = shape_from_values(self._nodes, values)
            part._ns = self._default_ns()
        return parts

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        header = {**self._origin(), "nodes": dataclasses.asdict(self._nodes), "c_s": self.c_s}
        arrays = {
            "values": self._tensor,
            "power_edges": self._log_power.edges,
            "power_series": self._log_power.series,
        }
        write_archive(path, "result", header, arrays)

    @classmethod
    def _restored(cls, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> "Result":
        stored = header["nodes"]
        nodes = Nodes(**{**stored, "envelope": tuple(stored.get("envelope", ()))})
        panels, _, terms = arrays["power_series"].shape
        return cls(
            scenario_from(header["scenario"], header["format_version"]),
            NodalShape(nodes, shaped(arrays["values"], *(nodes.count,) * 3)),
            Piecewise(
                shaped(arrays["power_edges"], panels + 1),
                shaped(arrays["power_series"], panels, 1, max(terms, 2)),
            ),
            finite_number("The error", header["error"]),
            header["settings"],
            finite_number("c_s", header["c_s"]),
        )

    @property
    def _plan(self) -> Plan:
        return Plan(self._settings["strength"], self._settings["flat"])

    @cached_property
    def _running(self) -> Estimate:
        return running_at(self._dynamics, self.k_ref, self._plan)

    @cached_property
    def _tensor_spectrum(self) -> TensorSpectrum:
        return TensorSpectrum(
            self._dynamics.background, self.k_min, self.k_max, self._settings["tol"]
        )

    @property
    def _tensor_to_scalar(self) -> Estimate:
        power = self._tensor_spectrum(np.asarray(self.k_ref))
        return dataclasses.replace(power, values=power.values / self.A_s)

    def _default_ns(self) -> float:
        return self._smooth_spectrum[1]

    @cached_property
    def _smooth_spectrum(self) -> tuple[float, float]:
        return smooth_spectrum(self._log_power, self.k_ref)

    def _origin(self) -> dict[str, Any]:
        return {
            "scenario": sections_of(self.scenario),
            "settings": dict(self._settings),
            "error": self.error,
            "k_ref": self.k_ref,
            "amplitude": self._smooth_spectrum[0],
            "ns": self._smooth_spectrum[1],
        }

    def summary(self) -> str:
        """The headline numbers as text: the spectra, fnl in the three limits, and the error."""
        return as_text(summary_rows(self))

    def _limits(self) -> dict[str, tuple[float, float, float]]:
        return limit_triangles(self)

    def __repr__(self) -> str:
        return (
            f"<Result: {self.scenario.kind} model, k {self.k_min:.4g} to {self.k_max:.4g}, "
            f"A_s={self.A_s:.4g}, n_s={self.n_s:.4f}, "
            f"equilateral fnl={self.fnl(*self._limits()['equilateral']):.4g}, "
            f"error={self.error:.1e}>"
        )

    def _repr_html_(self) -> str:
        """The summary as a table, for notebooks."""
        return as_html(summary_rows(self))


def reference_scale(scenario: Scenario) -> float:
    """The pivot, or the end of the range nearest to it."""
    return min(max(scenario.k_pivot, scenario.k_min), scenario.k_max)
