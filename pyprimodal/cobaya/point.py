"""What is computed for one point of a chain, each part only if it is asked for."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..result.result import Result, compute
from ..scenario.definition import Scenario
from ..spectra.boltzmann import spline_table
from ..spectra.spectrum import Spectra
from ..support.wavenumbers import Array
from .boltzmann import Reach

_AROUND_THE_PIVOT = 1.3  # a factor in k, which holds the modes that give the running


class Point:
    """A scenario at the sampled values.

    `reach` is that of the tables, and `k_range` that of the bispectrum. Each is None if nothing
    wants it, and then a narrow range around the pivot serves the derived parameters.
    """

    def __init__(
        self,
        scenario: Scenario,
        tol: float,
        reach: Reach | None,
        k_range: tuple[float, float] | None,
    ) -> None:
        self.scenario, self._tol = scenario.solved(), tol
        self._reach, self._k_range, self._pivot = reach, k_range, scenario.k_pivot

    @cached_property
    def result(self) -> Result:
        """The bispectrum."""
        k_min, k_max = self._with_pivot(self._k_range)
        return compute(dataclasses.replace(self.scenario, k_min=k_min, k_max=k_max), self._tol)

    @cached_property
    def spectra(self) -> Spectra:
        """The spectra, with no bispectrum."""
        reach = self._reach
        k_range = reach and (reach.k_min, max(reach.scalar, reach.tensor))
        return Spectra(self.scenario, *self._with_pivot(k_range), self._tol)

    def table(self, kind: str) -> dict[str, Any]:
        """The "scalar" or "tensor" spectrum, in the form that Cobaya's CAMB takes."""
        knots, k_max = self.spectra.knots, getattr(self._reach, kind)
        knots = np.append(knots[knots < k_max * (1 - 1e-3)], k_max)
        k, values = spline_table(self.power(kind), knots, self._tol, logarithmic=False)
        table = {"k": k, "Pk": values, "log_regular": False}
        if kind == "scalar":
            # CAMB continues the matter spectrum with this index. A feature must not decide it.
            log_k = np.linspace(np.log(k[0]), np.log(k[-1]), 4 * len(k))
            slope = np.polyfit(log_k, np.interp(log_k, np.log(k), np.log(values)), 1)[0]
            table["effective_ns_for_nonlinear"] = 1 + slope
        return table

    def power(self, kind: str) -> Callable[[Array], Array]:
        """The "scalar" or "tensor" spectrum as a function."""
        return self.spectra.power if kind == "scalar" else self.spectra.tensor_power

    def derived(self, name: str) -> float:
        """One of `DERIVED`, or the parameter that was solved for."""
        if name not in DERIVED:
            return self.scenario.parameters[name]
        k = self._pivot
        if name == "fnl":
            return float(self.result.fnl(k, k, k))
        from_result, from_spectra = _SPECTRAL[name]
        if self._k_range and not self._reach:
            return float(getattr(self.result, from_result))
        return float(from_spectra(self.spectra, k))

    def _with_pivot(self, k_range: tuple[float, float] | None) -> tuple[float, float]:
        low, high = k_range or (self._pivot, self._pivot)
        near = self._pivot / _AROUND_THE_PIVOT, self._pivot * _AROUND_THE_PIVOT
        return min(low, near[0]), max(high, near[1])


def _tensor_to_scalar(spectra: Spectra, k: float) -> Array:
    return spectra.tensor_power(np.array(k)) / spectra.power(np.array(k))


# Each parameter's name on a result, and how the spectra alone give it.
_SPECTRAL: dict[str, tuple[str, Callable[[Spectra, Any], Any]]] = {
    "A_s": ("A_s", Spectra.power),
    "n_s": ("n_s", Spectra.spectral_index),
    "r": ("tensor_to_scalar", _tensor_to_scalar),
    "running": ("running", Spectra.running),
    "c_s": ("c_s", Spectra.sound_speed),
}
#: The derived parameters, all at the pivot.
DERIVED = (*_SPECTRAL, "fnl")
