"""A model of inflation, where it starts, and the scales to compute."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError, LateStartError, finite_number, one_of, unknown_name
from ..inflation.background import Background
from ..inflation.dynamics import Setup
from ..inflation.modes import Modes
from ..inflation.single.function_potential import FrozenPotential, FunctionPotential
from ..inflation.single.models import FORMULAS_OF_KIND
from ..inin.direct import require_early_start
from ..support.archive import PathLike
from ..support.wavenumbers import as_wavenumbers, checked_range
from ..support.wrapper import Wrapper, inner
from .checks import (
    checked_formula,
    checked_parameters,
    checked_tolerance,
    parameter_named,
    warn_of_unused,
)
from .file import SECTIONS, SETTINGS, example_path, read_scenario
from .formula import plain_name
from .normalisation import solve_amplitude
from .setups import field_setup

DEFAULT_TOLERANCE = 1e-5


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario(Wrapper[Setup]):
    """A single-field model and the range of k to compute. The reduced Planck mass is 1.

    Parameters
    ----------
    kind : {"canonical", "dbi", "general"}, optional
        ``P = X - V``, ``P = (1 - sqrt(1 - 2 f X)) / f - V`` or any ``P(X, phi)``, with
        ``X = (dphi/dt)^2 / 2``. By default it follows from the formulas that are given.
    potential, warp, lagrangian : str or SymPy expression
        The formulas V(phi), f(phi) and P(X, phi) that the kind needs. The potential may also be a
        function of phi, whose further arguments are parameters; two columns (phi, V); or the
        `pathlib.Path` of a file of them.
    parameters : mapping of str to float
        The values of the other names in the formulas.
    phi_start : float, optional
        Where the field starts, about 6 e-folds or more before `k_min` leaves the sound horizon.
        By default it is found, if the model can inflate in only one way.
    dphi_start : float, optional
        dphi/dN at the start. It may be 0. By default the field starts on the attractor.
    phi_pivot, efolds_before_end : float
        One of the two says when `k_pivot` leaves the sound horizon: at this field value, or this
        many e-folds before inflation ends.
    phi_end : float, optional
        Where something outside the model, such as a waterfall, ends inflation.
    k_pivot, k_min, k_max : float
        The pivot scale and the range, in any one unit. CMB codes expect 1/Mpc.
    solve_for, A_s : str and float, optional
        A parameter to solve for, from its given value, so that the spectrum at `k_pivot` is `A_s`.

    Raises
    ------
    InputError
        If a setting is missing, unknown or out of range, or a formula cannot be read.
    """

    kind: str = ""
    potential: Any = None
    warp: Any = None
    lagrangian: Any = None
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)
    phi_start: float | None = None
    dphi_start: float | None = None
    phi_pivot: float | None = None
    efolds_before_end: float | None = None
    efolds_after_start: float | None = None
    phi_end: float | None = None
    readout_efolds: float | None = None
    k_pivot: float = 0.05
    k_min: float
    k_max: float
    solve_for: str | None = None
    A_s: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"kind": self._checked_kind()}
        checked["k_min"], checked["k_max"] = checked_range(self.k_min, self.k_max)
        for name in ("k_pivot", "A_s", *SECTIONS["background"]):
            if getattr(self, name) is not None or name == "k_pivot":
                checked[name] = finite_number(name, getattr(self, name))
        formulas = {
            name: checked_formula(name, getattr(self, name))
            for name in FORMULAS_OF_KIND[checked["kind"]]
        }
        parameters = checked_parameters(self.parameters, formulas.values())
        checked |= {**formulas, "parameters": MappingProxyType(parameters)}
        if self.solve_for is not None:
            checked["solve_for"] = parameter_named(self.solve_for, parameters)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        if (self.phi_pivot is None) == (self.efolds_before_end is None):
            raise InputError("Give exactly one of phi_pivot and efolds_before_end.")
        if self.phi_start is None and self.dphi_start is not None:
            raise InputError("dphi_start needs phi_start, to say where the field has that speed.")
        if self.efolds_before_end is not None and self.efolds_before_end <= 0:
            raise InputError(f"efolds_before_end = {self.efolds_before_end:g} must be positive.")
        if not 1e-30 <= self.k_pivot <= 1e30:
            raise InputError(f"k_pivot = {self.k_pivot:g} must be positive, from 1e-30 to 1e30.")
        if self.kind == "general" and "X" in self.parameters:
            raise InputError("X is the kinetic term, so it cannot be a parameter. Rename it.")
        if (self.solve_for is None) != (self.A_s is None):
            raise InputError("Give solve_for and A_s together, or neither.")
        if self.solve_for and not (self.parameters[self.solve_for] and (self.A_s or 0) > 0):
            raise InputError(f"A_s must be positive, and the guess for {self.solve_for} not zero.")
        if isinstance(self.potential, FunctionPotential):
            self.potential.arguments(self.parameters)
        if isinstance(self.potential, FrozenPotential):
            for name, value in self.potential.parameters.items():
                if self.parameters.get(name) != value:
                    raise InputError(
                        f"{name} cannot change: only a table of the potential's function was kept. "
                        "Give the function again; for a scan, define it with def in a module."
                    )
        settings = {name: getattr(self, name) for name in SETTINGS}
        object.__setattr__(self, "_inner", field_setup(settings, self.parameters))

    def _checked_kind(self) -> str:
        given = [name for name in SECTIONS["model"][1:] if getattr(self, name) is not None]
        guess = "general" if "lagrangian" in given else "dbi" if "warp" in given else "canonical"
        kind = one_of("kind of model", self.kind or guess, FORMULAS_OF_KIND)
        if set(given) != set(FORMULAS_OF_KIND[kind]):
            raise InputError(
                f"A {kind} model needs {' and '.join(FORMULAS_OF_KIND[kind])}, but the scenario "
                f"gives {' and '.join(given) or 'no formula'}."
            )
        return kind

    @classmethod
    def from_file(cls, path: PathLike) -> "Scenario":
        """Read a TOML scenario file. It warns of parameters that no formula uses."""
        try:
            scenario = cls(**read_scenario(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        warn_of_unused(
            scenario.parameters, (scenario.potential, scenario.warp, scenario.lagrangian)
        )
        return scenario

    @classmethod
    def example(cls, name: str) -> "Scenario":
        """One of the scenarios shipped with the package, such as ``"dbi"``."""
        return cls.from_file(example_path(name))

    def replace(self, /, **changes: Any) -> "Scenario":
        """A copy with other values of parameters, or of any other argument of `Scenario`.

        Setting one of `phi_pivot` and `efolds_before_end` clears the other.
        """
        parameters = dict(changes.pop("parameters", self.parameters))
        settings = {}
        for name, value in changes.items():
            if plain_name(name) == self.solve_for and "solve_for" not in changes:
                raise InputError(f"{name} is solved for, so it cannot be set. Change A_s instead.")
            if plain_name(name) in parameters:
                parameters[plain_name(name)] = value
            elif name in SETTINGS:
                settings[name] = value
            else:
                raise unknown_name("parameter", name, [*parameters, *SETTINGS])
        if {"phi_pivot", "efolds_before_end"} & settings.keys():
            settings = {"phi_pivot": None, "efolds_before_end": None, **settings}
        return dataclasses.replace(self, parameters=parameters, **settings)

    def solved(self) -> "Scenario":
        """A copy in which the parameter `solve_for` has its solved value, and is free no more.

        Raises
        ------
        ModelError
            If no value is found.
        """
        name = self.solve_for
        if name is None or self.A_s is None:
            return self
        fixed = dataclasses.replace(self, solve_for=None, A_s=None)

        def amplitude(value: float) -> float:
            return float(fixed.replace(**{name: value}).modes(self.k_pivot, 1e-8).power[0])

        try:
            value = solve_amplitude(amplitude, name, self.parameters[name], self.A_s)
        except LateStartError:
            # The message should be about the range that was typed, and not about the pivot alone.
            k_min = min(self.k_min, self.k_pivot)
            dynamics = inner(fixed).solve(k_min, self.k_max)
            require_early_start(dynamics, k_min, self.k_max, DEFAULT_TOLERANCE)
            raise
        return fixed.replace(**{name: value})

    def background(self) -> Background:
        """Solve the background, from the start until well after `k_max` has frozen for good.

        Raises
        ------
        ModelError
            If the field does not inflate its way to the pivot.
        """
        return Background(inner(self.solved()).solve(self.k_min, self.k_max).background)

    def modes(self, k: ArrayLike, tol: float = 1e-7) -> Modes:
        """The mode functions of zeta, from inside the sound horizon until they freeze.

        Parameters
        ----------
        k : array_like
            Wavenumbers, which need not lie between `k_min` and `k_max`.
        tol : float
            The relative accuracy to aim for.
        """
        wavenumbers = as_wavenumbers(k).ravel()
        if not 0 < len(wavenumbers) <= 1000:
            raise InputError(f"Give from 1 to 1000 wavenumbers, not {len(wavenumbers)}.")
        dynamics = inner(self.solved()).solve(wavenumbers.min(), wavenumbers.max())
        return dynamics.modes(wavenumbers, checked_tolerance(tol))

    def __reduce__(self) -> tuple[Any, ...]:
        settings = {key: getattr(self, key) for key in SETTINGS}
        if isinstance(self.potential, FunctionPotential) and not self.potential.can_pickle():
            settings["potential"] = self._inner.table
        return partial(type(self), parameters=dict(self.parameters), **settings), ()

    def __repr__(self) -> str:
        settings = {key: getattr(self, key) for key in SETTINGS if getattr(self, key) is not None}
        listed = ", ".join(f"{key}={value!r}" for key, value in settings.items())
        return f"Scenario({listed}, parameters={dict(self.parameters)})"
