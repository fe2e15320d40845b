"""The Cobaya theory that samples a scenario."""

import os
from collections.abc import Mapping
from typing import Any

from cobaya.likelihood import AbsorbUnusedParamsLikelihood
from cobaya.theories.camb import CAMB
from cobaya.theory import Provider, Theory

from ..errors import InputError, finite_number, require_type, unknown_name
from ..result import Result
from ..scanning.points import checked_names, variable_names
from ..scenario.checks import checked_tolerance
from ..scenario.definition import Scenario
from ..scenario.named import named_scenario
from ..support.version import __version__
from ..support.wavenumbers import WIDEST_SCENARIO, checked_range
from .camb_needs import Reach, planned_reach, require_covered, undersampling
from .failures import Tally, setting_up
from .point import DERIVED, Point

_TABLES = {"primordial_scalar_pk": "scalar", "primordial_tensor_pk": "tensor"}
_NOT_SAMPLED = ("k_min", "k_max")  # whoever wants a product sets its range


class Inflation(Theory):
    """A Cobaya theory whose input parameters are those of a scenario, or its numeric settings.

    It gives CAMB the scalar and tensor spectra, and a likelihood the `Result`, as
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
        Takes the tables at least this far, in 1/Mpc. By default they follow CAMB's settings.
    input_params_prefix, output_params_prefix : str, optional
        What Cobaya's names have in front of the scenario's, and of the derived parameters'.
    """

    scenario: Any = None
    tol: float = 1e-4
    table_k_max: float | None = None
    input_params_prefix: str | None = None
    output_params_prefix: str | None = None

    @property
    def rejections(self) -> dict[str, int]:
        """How many points this process has rejected, by reason."""
        return dict(self._tally.rejections)

    def initialize(self) -> None:
        """Read the scenario."""
        self._tally = Tally(self.log, stop_at_error=self.stop_at_error)
        self._kinds: set[str] = set()
        self._derived: set[str] = set()
        self._k_range: tuple[float, float] | None = None
        self._reach: Reach | None = None
        self._camb: Any = None
        self._warned: set[str] = set()
        with setting_up(self.log):
            self._scenario = _scenario_of(self.scenario)
            self._tol = checked_tolerance(self.tol)
            self._least_k_max = finite_number("table_k_max", self.table_k_max or 0.0)
        self._kmax = 0.0

    def get_version(self) -> str:
        """That of pyprimodal."""
        return __version__

    def get_can_support_params(self) -> list[str]:
        """The scenario's parameters and numeric settings."""
        names = [name for name in variable_names(self._scenario) if self._is_input(name)]
        return [(self.input_params_prefix or "") + name for name in names]

    def _is_input(self, name: str) -> bool:
        return name in self._scenario.parameters or name not in _NOT_SAMPLED

    def get_can_provide_params(self) -> list[str]:
        """The derived parameters, less any whose name the scenario uses for something else."""
        prefix, scenario = self.output_params_prefix or "", self._scenario
        names = [name for name in DERIVED if prefix or name not in scenario.parameters]
        if scenario.solve_for and scenario.solve_for not in DERIVED:
            names.append(scenario.solve_for)
        return [prefix + name for name in names]

    def initialize_with_params(self) -> None:
        """Check the names that Cobaya has assigned."""
        with setting_up(self.log):
            for given, known, what in (
                (self.input_params, self.get_can_support_params(), "parameter"),
                (self.output_params, self.get_can_provide_params(), "derived parameter"),
            ):
                for name in given:
                    if name not in known:
                        raise unknown_name(what, name, known)
            checked_names(self._scenario, self._own_names(dict.fromkeys(self.input_params)))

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
            else:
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
        camb = next((each for each in model.theory.values() if isinstance(each, CAMB)), None)
        with setting_up(self.log):
            self._require_own_names(model, camb)
            if camb is not None and camb.needs_perts and not camb.external_primordial_pk:
                if not {"As", "sigma8"} & {*camb.input_params, *camb.input_params_extra}:
                    raise InputError(
                        "CAMB would use its own default spectrum, and not the model's. Give camb "
                        "the option external_primordial_pk: True."
                    )
                camb = None
        if self._kinds:
            self._camb = camb if camb is not None and camb.needs_perts else None
            k_min, *ends = planned_reach(self._camb, self._kmax)
            self._reach = Reach(k_min, *(max(k, self._least_k_max) for k in ends))

    def _require_own_names(self, model: Any, camb: Any) -> None:
        """Cobaya gives a name to all who know it, and `one` takes those that nobody knows."""
        of_camb = camb.get_attr_list_with_helpers("input_params") if camb is not None else []
        for name in set(self.input_params).intersection(of_camb):
            raise InputError(
                f"{name} is a parameter of both the scenario and CAMB, and would set both. Give "
                "Inflation the option input_params_prefix: inflation_, and call the scenario's "
                f"inflation_{name}."
            )
        used = set(model.prior.external_dependence).union(
            *model.parameterization.input_dependencies.values()
        )
        for likelihood in model.likelihood.values():
            if isinstance(likelihood, AbsorbUnusedParamsLikelihood):
                for name in set(likelihood.input_params) - used:
                    raise unknown_name("parameter", name, self.get_can_support_params())

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **values: float) -> bool:
        """Compute what is wanted at one point, or reject it."""
        prefix = self.output_params_prefix or ""

        def work() -> None:
            scenario = self._scenario.replace(**self._own_names(values))
            point = Point(scenario, self._tol, self._reach, self._k_range)
            state["tables"] = {kind: point.table(kind) for kind in sorted(self._kinds)}
            state["powers"] = {kind: point.power(kind) for kind in self._kinds}
            if self._k_range:
                state["result"] = point.result
            # Even if they are not wanted this time, so that a point always has the same fate.
            state["derived"] = {
                name: point.derived(name.removeprefix(prefix)) for name in sorted(self._derived)
            }

        return self._tally.passes(work, values)

    def _own_names(self, values: Mapping[str, Any]) -> dict[str, Any]:
        prefix = self.input_params_prefix or ""
        return {name.removeprefix(prefix): value for name, value in values.items()}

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
            require_covered(settings, transfers.tau0, kind, table["k"][-1])
        if kind == "scalar":
            for text in undersampling(settings, self.current_state["powers"][kind], table["k"]):
                if text not in self._warned:
                    self._warned.add(text)
                    self.log.warning("%s", text)
        return table

    def close(self, *args: Any) -> None:
        """Log the count of rejections."""
        self._tally.report()


def _scenario_of(given: object) -> Scenario:
    if given is None:
        raise InputError("Give the option scenario: a file, or the name of an example.")
    if isinstance(given, str | os.PathLike):
        return named_scenario(os.fspath(given))
    require_type("The option scenario", given, Scenario, "a file, an example's name or a Scenario")
    assert isinstance(given, Scenario)
    return given
