"""The bispectrum of a scenario: `compute`, and the `Result` that it returns."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import one_of, require_type
from ..inflation.background import Background
from ..inflation.single.vertices import HAMILTONIANS
from ..scenario.definition import DEFAULT_TOLERANCE, Scenario
from ..scenario.settings import checked_tolerance
from ..shapes.expansion import AnyShape, Shape, public_shape
from ..spectra.boltzmann import CLASS_K_MAX, LEAST_K, write_class_table
from ..spectra.spectrum import tabulated_spectra
from ..support.archive import PathLike
from ..support.wavenumbers import WIDEST_SCENARIO, Array, checked_range, within_range
from .computing import computed_record, narrowed_scenario
from .file import write_result
from .record import ResultRecord
from .summary import as_html, as_text, one_line, summary_rows

METHODS = ("window", "taper")


class Result(Shape[ResultRecord]):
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

    @property
    def scenario(self) -> Scenario:
        """What was computed."""
        return self._inner.scenario

    @property
    def error(self) -> float:
        """The estimated relative error of S on the tetrapyd."""
        return self._inner.error

    @property
    def c_s(self) -> float:
        """The sound speed when `k_ref` leaves the sound horizon."""
        return self._inner.c_s

    @property
    def settings(self) -> Mapping[str, Any]:
        """How the result was computed."""
        return MappingProxyType(self._inner.settings)

    @property
    def k_ref(self) -> float:
        """Where `A_s`, `n_s` and the like are quoted: the pivot, or the range's nearer end."""
        return self._inner.k_ref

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
        return self._inner.spectra.running

    @property
    def tensor_to_scalar(self) -> float:
        """``r = P_T / P`` at `k_ref`. It warns and raises as `tensor_power` does."""
        return self._inner.spectra.tensor_to_scalar

    @property
    def background(self) -> Background:
        """The scenario's background."""
        return self._inner.background

    def power(self, k: ArrayLike) -> Array:
        """The dimensionless spectrum ``P = k^3 |zeta_k|^2 / (2 pi^2)``."""
        return self._inner.power(k)

    def spectral_index(self, k: ArrayLike) -> Array:
        """``n_s(k) = 1 + d ln P / d ln k``."""
        return self._inner.spectral_index(k)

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
        return self._inner.spectra.tensor_power(within_range(k, self.k_min, self.k_max))

    def isocurvature_power(self, k: ArrayLike) -> Array:
        """The dimensionless spectrum of the fields' perturbations across the path, over 2 epsilon.

        It is normalised like `power`, and taken when zeta is read. One field has none.
        """
        return self._inner.isocurvature_power(k)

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
        return self._inner.fnl(k1, k2, k3)

    def contributions(self) -> dict[str, AnyShape]:
        """Each vertex's part of S, by name. The parts have `shape` and `expand`.

        They are computed afresh by the window method at this result's resolution, so they add up
        to it. A single vertex's part depends on the form of the Hamiltonian.
        """
        parts, origin = self._inner.contributions(), self._inner.normalisation
        return {name: public_shape(part, origin=origin) for name, part in parts.items()}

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
        scenario = narrowed_scenario(self.scenario, k_min, k_max)
        if (scenario.k_min, scenario.k_max) == (self.k_min, self.k_max):
            return self
        options = {name: self.settings[name] for name in ("tol", "method", "hamiltonian")}
        return Result(computed_record(scenario, self._inner.dynamics, options))

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        write_result(self._inner, path)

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
        return as_text(summary_rows(self._inner))

    def __repr__(self) -> str:
        return one_line(self._inner)

    def _repr_html_(self) -> str:
        """The summary as a table, for notebooks."""
        return as_html(summary_rows(self._inner))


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
    return Result(computed_record(scenario, dynamics, options))


def checked_options(tol: float, hamiltonian: str, method: str) -> dict[str, Any]:
    """The keyword arguments of `compute`, if they are valid."""
    return {
        "tol": checked_tolerance(tol),
        "method": one_of("method", method, METHODS),
        "hamiltonian": one_of("hamiltonian", hamiltonian, ["auto", *HAMILTONIANS]),
    }
