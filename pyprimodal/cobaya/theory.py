"""The Cobaya theory that samples a scenario."""

import dataclasses
import os
import traceback
from collections.abc import Iterable, Mapping
from typing import Any

from cobaya.likelihood import AbsorbUnusedParamsLikelihood
from cobaya.theories.camb import CAMB
from cobaya.theories.classy import classy
from cobaya.theory import Provider, Theory

from ..errors import InputError, finite_number, require_type, unknown_name
from ..result.result import Result, compute
from ..scanning.points import checked_names
from ..scenario.changes import variable_names
from ..scenario.definition import Scenario, named_scenario
from ..scenario.settings import checked_tolerance
from ..spectra.boltzmann import LEAST_K, camb_table
from ..spectra.spectrum import Spectra, tabulated_spectra
from ..support import __version__
from ..support.wavenumbers import WIDEST_SCENARIO, Array, checked_range
from . import boltzmann
from .boltzmann import COMMAND
from .component import Component, setting_up

_TABLES = {"primordial_scalar_pk": "scalar", "primordial_tensor_pk": "tensor"}
# The derived parameters that come from the spectra, with their names there.
_SPECTRAL = {
    "A_s": "A_s",
    "n_s": "n_s",
    "r": "tensor_to_scalar",
    "running": "running",
    "c_s": "c_s",
}
_DERIVED = (*_SPECTRAL, "fnl")
_AROUND_THE_PIVOT = 1.3  # a factor in k, which holds the modes that give the running
_NOT_SAMPLED = ("k_min", "k_max")  # whoever wants a product sets its range
# Cobaya refuses a component that depends on no parameter. This name stands in while it looks.
_STAND_IN = "pyprimodal's fixed scenario"


class Inflation(Component, Theory):
    """A Cobaya theory whose input parameters are those of a scenario, or its numeric settings.

    It gives the scalar and tensor spectra to ``camb`` with ``external_primordial_pk: True``, or to
    ``classy`` with ``requires: command``. It gives a likelihood the `Result`, as
    ``provider.get_primordial_bispectrum()``. Its derived parameters are ``A_s``, ``n_s``, ``r``,
    ``running``, ``c_s`` and the equilateral ``fnl``, at the pivot, and any that is solved for.
    It computes only what is asked for. A point that fails or misses `tol` is rejected and counted.

    Attributes
    ----------
    scenario : str, path-like or Scenario
        A file, an example's name, or a `Scenario`. Its unit of k must be 1/Mpc.
    tol : float
        The relative error to reach, in the spectra and the bispectrum.
    table_k_max : float, optional
        Takes the tables at least this far, in 1/Mpc. By default they follow CAMB or CLASS.
    input_params_prefix, output_params_prefix : str, optional
        What Cobaya's names have in front of the scenario's, and of the derived parameters'.
    """

    scenario: Any = None
    tol: float = 1e-4
    table_k_max: float | None = None
    input_params_prefix: str | None = None
    output_params_prefix: str | None = None

    _description = (
        "The primordial spectra and the tree-level bispectrum of a model of inflation, from "
        r"pyprimodal, which follows the method of Clarke and Shellard \cite{Clarke:2020znk}."
    )
    _bibtex = """
        @article{Clarke:2020znk,
            author = "Clarke, Philip and Shellard, E. P. S.",
            title = "{Probing Inflation with Precision Bispectra}",
            eprint = "2012.08546",
            archivePrefix = "arXiv",
            doi = "10.1088/1475-7516/2021/08/002",
            journal = "JCAP",
            volume = "08",
            pages = "002",
            year = "2021"
        }"""

    def initialize(self) -> None:
        """Read the scenario."""
        self._start_counting()
        self._kinds: set[str] = set()
        self._derived: set[str] = set()
        self._k_range: tuple[float, float] | None = None
        self._reach: dict[str, float] = {}  # the last k of each kind of table, if any is wanted
        self._camb: Any = None
        self._classy: Any = None
        self._warned: set[str] = set()
        with setting_up(self.log):
            self._scenario = _scenario_of(self.scenario)
            self._tol = checked_tolerance(self.tol)
            self._least_k_max = finite_number("table_k_max", self.table_k_max or 0.0)
        self._k_min, self._kmax = LEAST_K, 0.0
        # Cobaya has no other sign that it is post-processing a chain.
        callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
        self._is_post = "cobaya.post" in callers

    def get_version(self) -> str:
        """That of pyprimodal."""
        return __version__

    def get_can_support_params(self) -> list[str]:
        """The scenario's parameters and numeric settings."""
        names = [name for name in variable_names(self._scenario) if self._is_input(name)]
        return [(self.input_params_prefix or "") + name for name in names]

    def _is_input(self, name: str) -> bool:
        """A history's c_s is sampled if it is a number, and derived if it is a formula."""
        formulas = self._scenario.history or ()
        return name in self._scenario._constants or name not in (*_NOT_SAMPLED, *formulas)

    def get_can_provide_params(self) -> list[str]:
        """The derived parameters, less any whose name the scenario uses for something else."""
        return [*self._derived_names(), COMMAND]

    def _derived_names(self) -> list[str]:
        prefix, scenario = self.output_params_prefix or "", self._scenario
        names = [name for name in _DERIVED if prefix or name not in scenario._constants]
        if scenario.solve_for and scenario.solve_for not in _DERIVED:
            names.append(scenario.solve_for)
        return [prefix + name for name in names]

    def initialize_with_params(self) -> None:
        """Check the names that Cobaya has assigned."""
        if self._is_post:
            # A chain's derived parameters come back as inputs, which a shared prefix would claim.
            stored = set(self._derived_names())
            if self._scenario.solve_for:
                stored.discard((self.input_params_prefix or "") + "A_s")
            self.input_params: list[str] = [p for p in self.input_params if p not in stored]
        with setting_up(self.log):
            for given, known, what in (
                (self.input_params, self.get_can_support_params(), "parameter"),
                (self.output_params, self._derived_names(), "derived parameter"),
            ):
                for name in given:
                    if name not in known:
                        raise unknown_name(what, name, known)
            if self.input_params:
                checked_names(self._scenario, self._own_names(dict.fromkeys(self.input_params)))
        self.input_params = self.input_params or [_STAND_IN]

    def must_provide(self, **requirements: Any) -> None:
        """Note what is wanted."""
        super().must_provide(**requirements)
        for name, given in requirements.items():
            options = given or {}
            if name in _TABLES:
                self._kinds.add(_TABLES[name])
                self._kmax = max(self._kmax, options.get("kmax") or 0.0)
            elif name == "primordial_bispectrum":
                with setting_up(self.log):
                    self._widen_bispectrum(options)
            elif name != COMMAND:
                self._derived.add(name)

    def _widen_bispectrum(self, options: Mapping[str, float]) -> None:
        ends = {name: getattr(self._scenario, name) for name in _NOT_SAMPLED}
        for name in options.keys() - ends.keys():
            raise unknown_name("option of primordial_bispectrum", name, ends)
        low, high = checked_range(**{**ends, **options}, widest=WIDEST_SCENARIO)
        before = self._k_range or (low, high)
        self._k_range = min(low, before[0]), max(high, before[1])

    def initialize_with_provider(self, provider: Provider) -> None:
        """Check the set-up as a whole, and choose the tables' range."""
        super().initialize_with_provider(provider)
        model = provider.model
        if _STAND_IN in self.input_params:
            # With no input, a failure at one point is a failure at all.
            self.input_params, self.stop_at_error = [], True
            for names in model._params_of_dependencies:
                names.discard(_STAND_IN)
        camb, class_ = (
            next((each for each in model.theory.values() if isinstance(each, kind)), None)
            for kind in (CAMB, classy)
        )
        with setting_up(self.log):
            self._require_own_names(model, camb)
            self._camb, self._classy = (
                self._if_served(camb, "camb"),
                self._if_served(class_, "classy"),
            )
        least = self._least_k_max
        if self._classy is not None:
            least = max(least, boltzmann.prepare_class(self._classy.extra_args))
            self._reach = dict.fromkeys(boltzmann.KINDS, least)
        elif class_ is not None:
            class_.input_params_extra.discard(COMMAND)  # It refuses what it does not read.
        if self._kinds:
            self._k_min, ends = boltzmann.planned_reach(self._camb, self._kmax)
            self._reach = {kind: max(k, least) for kind, k in ends.items()}

    def _if_served(self, code: Any, name: str) -> Any:
        """A Boltzmann code, if it reads the model's spectra."""
        is_served, warnings = (False, []) if code is None else boltzmann.uses_model(code, name)
        self._warn_once(warnings)
        return code if is_served else None

    def _warn_once(self, texts: Iterable[str]) -> None:
        for text in texts:
            if text not in self._warned:
                self._warned.add(text)
                self.log.warning("%s", text)

    def _require_own_names(self, model: Any, camb: Any) -> None:
        """Cobaya gives a name to all who know it, and `one` takes those that nobody knows."""
        of_camb = camb.get_attr_list_with_helpers("input_params") if camb is not None else []
        for name in set(self.input_params).intersection(of_camb):
            raise InputError(
                f"{name} is a parameter of both the scenario and CAMB, and would set both. Give "
                "Inflation the option input_params_prefix: inflation_, and call the scenario's "
                f"inflation_{name}."
            )
        if self._is_post:
            return  # There `one` takes whatever the chain's own likelihoods used.
        used = set(model.prior.external_dependence).union(
            *model.parameterization.input_dependencies.values()
        )
        for likelihood in model.likelihood.values():
            if isinstance(likelihood, AbsorbUnusedParamsLikelihood):
                for name in set(likelihood.input_params) - used:
                    raise unknown_name("parameter", name, self.get_can_support_params())

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **values: float) -> bool:
        """Compute what is wanted at one point, or reject it."""
        return self._passes(lambda: self._fill(state, values), values)

    def _fill(self, state: dict[str, Any], values: Mapping[str, float]) -> None:
        """Compute each part only if it is asked for. A result's spectra serve if no table does."""
        scenario = self._scenario.replace(**self._own_names(values)).solved()
        k, reach, prefix = scenario.k_pivot, self._reach, self.output_params_prefix or ""
        wanted = {name: name.removeprefix(prefix) for name in sorted(self._derived)}
        is_quoted = not _SPECTRAL.keys().isdisjoint(wanted.values())
        if reach or (is_quoted and not self._k_range):
            k_range = (self._k_min, max(reach.values())) if reach else None
            spectra, knots = tabulated_spectra(scenario, *_with_pivot(k_range, k), self._tol)
            self._tabulate(state, spectra, knots)
        if self._k_range or "fnl" in wanted.values():
            k_min, k_max = _with_pivot(self._k_range, k)
            result = compute(dataclasses.replace(scenario, k_min=k_min, k_max=k_max), self._tol)
            if self._k_range:
                state["result"] = result

        def derived(name: str) -> float:
            if name in _SPECTRAL:
                return getattr(result if self._k_range and not reach else spectra, _SPECTRAL[name])
            return float(result.fnl(k, k, k)) if name == "fnl" else scenario._constants[name]

        # Even if they are not wanted this time, so that a point always has the same fate.
        state["derived"] = {name: derived(own) for name, own in wanted.items()}

    def _tabulate(self, state: dict[str, Any], spectra: Spectra, knots: Array) -> None:
        """Store the spectra in the forms that Cobaya's CAMB and CLASS take."""
        state["tables"], state["power"] = {}, spectra.power
        for kind in sorted(self._kinds):
            power = spectra.power if kind == "scalar" else spectra.tensor_power
            k, values, tilt = camb_table(power, knots, self._reach[kind], self._tol)
            state["tables"][kind] = {"k": k, "Pk": values, "log_regular": False}
            if kind == "scalar":
                state["tables"][kind]["effective_ns_for_nonlinear"] = 1 + tilt
        if self._classy is not None:
            state["file"] = boltzmann.ClassTable(spectra, knots, self._classy.extra_args)

    def _own_names(self, values: Mapping[str, Any]) -> dict[str, Any]:
        prefix = self.input_params_prefix or ""
        return {name.removeprefix(prefix): value for name, value in values.items()}

    def get_param(self, p: str) -> Any:
        """A derived parameter, or the command by which CLASS reads the point's spectra."""
        code = self._classy
        if p != COMMAND or code is None:
            return super().get_param(p)
        given = {code.translate_param(n): self.provider.get_param(n) for n in code.input_params}
        self._warn_once(boltzmann.curvature(float((given | code.extra_args).get("Omega_k", 0))))
        self._warn_once(self.current_state["file"].warnings)
        return self.current_state["file"].command

    def get_primordial_scalar_pk(self) -> dict[str, Any]:
        """The dimensionless spectrum ``Pk`` at ``k``, for a cubic spline in k."""
        return self._table("scalar")

    def get_primordial_tensor_pk(self) -> dict[str, Any]:
        """The same for both polarisations of the tensors."""
        return self._table("tensor")

    def get_primordial_bispectrum(self) -> Result:
        """The point's result. The requirement's options ``k_min`` and ``k_max`` set its range."""
        return self.current_state["result"]

    def _table(self, kind: str) -> dict[str, Any]:
        """CAMB has its transfer functions by now, so what it will read is known."""
        table = self.current_state["tables"][kind]
        if self._camb is None:
            return table
        settings, transfers = self.provider.get_CAMB_transfers()
        with setting_up(self.log):
            boltzmann.require_covered(settings, transfers.tau0, kind, table["k"][-1])
        if kind == "scalar":
            power = self.current_state["power"]
            self._warn_once(boltzmann.curvature(settings.omk))
            self._warn_once(boltzmann.undersampling(settings, power, table["k"]))
        return table


def _with_pivot(k_range: tuple[float, float] | None, pivot: float) -> tuple[float, float]:
    """A range, if there is one, widened to hold a little on each side of the pivot."""
    low, high = k_range or (pivot, pivot)
    return min(low, pivot / _AROUND_THE_PIVOT), max(high, pivot * _AROUND_THE_PIVOT)


def _scenario_of(given: object) -> Scenario:
    if given is None:
        raise InputError("Give the option scenario: a file, or the name of an example.")
    if isinstance(given, str | os.PathLike):
        return named_scenario(os.fspath(given))
    require_type("The option scenario", given, Scenario, "a file, an example's name or a Scenario")
    assert isinstance(given, Scenario)
    return given
