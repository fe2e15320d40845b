"""The bispectrum of a scenario: `compute`, and the `Result` that it returns."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, finite_number, one_of, require_type
from ..inflation.background import Background
from ..inflation.dynamics import ModelDynamics
from ..inflation.single.vertices import HAMILTONIANS
from ..inin.plan import Plan
from ..scenario.definition import DEFAULT_TOLERANCE, Scenario, scenario_from
from ..scenario.file import sections_of
from ..scenario.settings import checked_tolerance
from ..shapes.misfit import ErrorBudget
from ..shapes.power_law import PowerLaw, sampled_power_law
from ..shapes.shape import Shape
from ..spectra.boltzmann import CLASS_K_MAX, LEAST_K, write_class_table
from ..spectra.scalars import isocurvature_at
from ..spectra.spectrum import Spectra, reference_scale, sound_speed, tabulated_spectra
from ..support.archive import PathLike, write_archive
from ..support.wavenumbers import END_ROUNDING, WIDEST_SCENARIO, Array, checked_range, within_range
from .solutions import Solution, restored_solution, solve
from .summary import as_html, as_text, one_line, summary_rows

METHODS = ("window", "taper")


class Result(Shape):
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
        solution: Solution,
        error: float,
        c_s: float,
        solved_range: tuple[float, float],
    ) -> None:
        # Shape's constructor is not called, since the power law is found only if it is needed.
        self._values, self._errors = solution.values(), ErrorBudget(error)
        self._scenario, self._solution, self._c_s = scenario, solution, c_s
        self._settings = solution.settings
        self._solved_range = solved_range  # that of the dynamics, which narrowing keeps

    @cached_property
    def _power_law(self) -> PowerLaw:  # type: ignore[override]
        # The fit reads P at a few dozen k, so it needs no table that follows every wiggle.
        def sample(log_k: Array) -> tuple[Array, Array]:
            k = np.clip(np.exp(log_k), self.k_min, self.k_max)
            return self._solution.log_power(k), self._solution.index(k) - 1

        return sampled_power_law(sample, self.k_ref, (self.k_min, self.k_max))

    @property
    def _origin(self) -> dict[str, Any]:  # type: ignore[override]
        return {
            "scenario": sections_of(self.scenario),
            "settings": dict(self._settings),
            "error": self.error,
            "k_ref": self.k_ref,
        }

    @property
    def scenario(self) -> Scenario:
        """What was computed."""
        return self._scenario

    @property
    def error(self) -> float:
        """The estimated relative error of S on the tetrapyd."""
        return self._errors.source_error

    @property
    def c_s(self) -> float:
        """The sound speed when `k_ref` leaves the sound horizon."""
        return self._c_s

    @property
    def settings(self) -> Mapping[str, Any]:
        """How the result was computed."""
        return MappingProxyType(self._settings)

    @property
    def k_ref(self) -> float:
        """Where `A_s`, `n_s` and the like are quoted: the pivot, or the range's nearer end."""
        return reference_scale(self.scenario, self.k_min, self.k_max)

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
        return self._spectra.running

    @property
    def tensor_to_scalar(self) -> float:
        """``r = P_T / P`` at `k_ref`. It warns and raises as `tensor_power` does."""
        return self._spectra.tensor_to_scalar

    @property
    def background(self) -> Background:
        """The scenario's background."""
        return self._background

    def power(self, k: ArrayLike) -> Array:
        """The dimensionless spectrum ``P = k^3 |zeta_k|^2 / (2 pi^2)``."""
        return np.exp(self._solution.log_power(within_range(k, self.k_min, self.k_max)))

    def spectral_index(self, k: ArrayLike) -> Array:
        """``n_s(k) = 1 + d ln P / d ln k``."""
        return self._solution.index(within_range(k, self.k_min, self.k_max))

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
        return self._spectra.tensor_power(within_range(k, self.k_min, self.k_max))

    def isocurvature_power(self, k: ArrayLike) -> Array:
        """The dimensionless spectrum of the fields' perturbations across the path, over 2 epsilon.

        It is normalised like `power`, and taken when zeta is read. One field has none. It is right
        to ``tol`` times the larger of itself and ``1e-10 P``, or comes with a warning.
        """
        wavenumbers, tol = within_range(k, self.k_min, self.k_max), self._settings["tol"]
        return isocurvature_at(self._solution.dynamics, wavenumbers, self._solved_range, tol)

    def bispectrum(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """``B = S / (k1 k2 k3)^2``, in units of k^-6. The sides are as for `shape`.

        It is defined by ``<zeta zeta zeta> = (2 pi)^3 delta(k1 + k2 + k3) B``.
        """
        values = self.shape(k1, k2, k3)
        a, b, c = (np.asarray(k, dtype=float) for k in (k1, k2, k3))
        return values / (a * b * c) ** 2

    def fnl(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """The reduced ``fnl = (5/6) B / (P1 P2 + P1 P3 + P2 P3)``, with dimensionful spectra.

        This is eq. 2.5 of Clarke & Shellard. The sides are as for `shape`.
        Slow roll gives ``+(5/12) (1 - n_s)`` in the squeezed limit.
        """
        return self._as_fnl(self.shape(k1, k2, k3), k1, k2, k3)

    def _as_fnl(self, values: Array, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        a, b, c = (np.asarray(k, dtype=float) for k in (k1, k2, k3))
        p1, p2, p3 = (2 * np.pi**2 * self.power(k) for k in (a, b, c))
        return 5 / 6 * values * a * b * c / (p1 * p2 * c**3 + p1 * p3 * b**3 + p2 * p3 * a**3)

    def contributions(self) -> dict[str, Shape]:
        """Each vertex's part of S, by name. The parts have `shape` and `expand`.

        They are computed afresh by the window method at this result's resolution, so they add up
        to it. A single vertex's part depends on the form of the Hamiltonian.
        """
        names, values = self._solution.dynamics.part_names, self._solution.values
        return {name: Shape(values(name), power_law=self._power_law) for name in names}

    def narrowed(self, k_min: float | None = None, k_max: float | None = None) -> "Result":
        """The same result on a part of its range, with a table if one fits there.

        It is computed from the same background and to the same ``tol``, so S and P are the same
        within the errors. If the part leaves out the pivot, `k_ref` moves to its nearer end.

        Parameters
        ----------
        k_min, k_max : float, optional
            The new ends. One that is left out stays where it is.

        Raises
        ------
        InputError
            If they make no range within this result's.
        """
        scenario = _narrowed_scenario(self.scenario, k_min, k_max)
        if (scenario.k_min, scenario.k_max) == (self.k_min, self.k_max):
            return self
        options = {name: self.settings[name] for name in ("tol", "method", "hamiltonian")}
        return _computed(scenario, self._solution.dynamics, options, self._solved_range)

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        header, arrays = self._solution.stored()
        header = {**self._origin, **header, "c_s": self.c_s, "solved_range": self._solved_range}
        write_archive(path, "result", header, arrays)

    def export_spectra(
        self,
        path: PathLike,
        format: str = "class",
        *,
        k_min: float = LEAST_K,
        k_max: float = CLASS_K_MAX,
    ) -> None:
        """Write k, `power` and `tensor_power` as a table that CLASS reads through ``external_Pk``.

        The spectra are computed afresh, to this result's ``tol``, and the rows are close enough
        for CLASS's spline to keep that. The scenario's unit of k must be 1/Mpc.

        Parameters
        ----------
        path : str or path-like
            The file, which is written whole or not at all.
        format : {"class"}
            The only one so far.
        k_min, k_max : float
            The table's range, in 1/Mpc, whatever the result's own. The default covers the CMB.

        Raises
        ------
        ModelError
            If the model does not inflate through that range.

        Warns
        -----
        AccuracyWarning
            If the estimated error of a spectrum is above ``tol``.
        """
        one_of("format", format, ["class"])
        k_range = checked_range(k_min, k_max, WIDEST_SCENARIO)
        write_class_table(*tabulated_spectra(self.scenario, *k_range, self.settings["tol"]), path)

    def summary(self) -> str:
        """The headline numbers as text: the spectra, fnl in the three limits, and the error."""
        return as_text(summary_rows(self))

    def __repr__(self) -> str:
        return one_line(self)

    def _repr_html_(self) -> str:
        """The summary as a table, for notebooks."""
        return as_html(summary_rows(self))

    @cached_property
    def _background(self) -> Background:
        return Background(self._solution.dynamics.background)

    @cached_property
    def _spectra(self) -> Spectra:
        """What needs the dynamics as well as P: the running and the tensors."""
        solution, scales = self._solution, (self.k_min, self.k_max, self.k_ref)
        plan, tol = Plan.from_settings(self._settings), self._settings["tol"]
        return Spectra(solution.dynamics, solution.log_power, solution.index, *scales, plan, tol)


def compute(
    scenario: Scenario,
    tol: float = DEFAULT_TOLERANCE,
    *,
    hamiltonian: str = "auto",
    method: str = "window",
) -> Result:
    """The whole tree-level bispectrum of a scenario, with no slow-roll approximation.

    Parameters
    ----------
    scenario : Scenario
        The model and the range of k.
    tol : float
        The relative error to reach, as `Result.error` measures it. Every other setting follows
        from this and the model. Rounding allows about 1e-9.
    hamiltonian : {"auto", "local", "equilateral"}
        The form of the interaction Hamiltonian. Both are exact; "auto" takes the one whose
        vertices cancel least. Several fields have one form only, in the flat gauge.
    method : {"window", "taper"}
        How the time integrals are started. "taper" is the paper's own scheme: a second route to
        the same answer, which takes seconds and reaches a `tol` of about 1e-3.

    Returns
    -------
    Result
        Where a table of S would be too large or too slow, it keeps the solved dynamics instead,
        and evaluates what is asked for. Its ``settings["nodes"]`` is then 0.

    Raises
    ------
    InputError
        If an argument is malformed.
    ModelError
        If the model does not inflate through the range of k.

    Warns
    -----
    AccuracyWarning
        If the estimated error is above `tol`, P nears 1, or zeta is still changing when it is read.
    """
    require_type("compute", scenario, Scenario, "a Scenario, such as Scenario.from_file(path)")
    options = checked_options(tol, hamiltonian, method)

    scenario = scenario.solved()
    dynamics = scenario._setup.solve(scenario.k_min, scenario.k_max, options["hamiltonian"])
    return _computed(scenario, dynamics, options, (scenario.k_min, scenario.k_max))


def checked_options(tol: float, hamiltonian: str, method: str) -> dict[str, Any]:
    """The keyword arguments of `compute`, if they are valid."""
    return {
        "tol": checked_tolerance(tol),
        "method": one_of("method", method, METHODS),
        "hamiltonian": one_of("hamiltonian", hamiltonian, ["auto", *HAMILTONIANS]),
    }


def restored_result(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Result:
    """The inverse of `Result.save`, for every version of the format."""
    scenario = scenario_from(header["scenario"], header["format_version"])
    error, c_s = finite_number("The error", header["error"]), finite_number("c_s", header["c_s"])
    k_range = scenario.k_min, scenario.k_max
    low, high = header.get("solved_range", k_range)
    solved = checked_range(low, high, WIDEST_SCENARIO)
    dynamics = partial(scenario._setup.solve, *solved, header["settings"]["hamiltonian"])
    solution = restored_solution(dynamics, k_range, header, arrays)
    return Result(scenario, solution, error, c_s, solved)


def _computed(
    scenario: Scenario,
    dynamics: ModelDynamics,
    options: Mapping[str, Any],
    solved_range: tuple[float, float],
) -> Result:
    """The result on a scenario's range, from dynamics that cover it."""
    k_ref = reference_scale(scenario, scenario.k_min, scenario.k_max)
    solution, error = solve(dynamics, (scenario.k_min, scenario.k_max), k_ref, options)
    return Result(scenario, solution, error, sound_speed(dynamics, k_ref), solved_range)


def _narrowed_scenario(scenario: Scenario, k_min: float | None, k_max: float | None) -> Scenario:
    """The scenario on a part of its range. An end that is None stays where it is."""
    ends = {"k_min": scenario.k_min, "k_max": scenario.k_max}
    for name, given in (("k_min", k_min), ("k_max", k_max)):
        if given is None:
            continue
        k = finite_number(name, given)
        if not scenario.k_min * (1 - END_ROUNDING) <= k <= scenario.k_max * (1 + END_ROUNDING):
            raise InputError(
                f"{name} = {k:.10g} is outside the result's range [{scenario.k_min:.10g}, "
                f"{scenario.k_max:.10g}]. To widen a range, compute the scenario again."
            )
        ends[name] = min(max(k, scenario.k_min), scenario.k_max)
    return dataclasses.replace(scenario, k_min=ends["k_min"], k_max=ends["k_max"])
