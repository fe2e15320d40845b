"""A model of inflation, where it starts, and the scales to compute."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .archive import PathLike
from .errors import InputError, finite_number, one_of, unknown_name
from .inflation.background import Background, solve_background
from .inflation.formula import plain_name
from .inflation.models import FORMULAS_OF_KIND, Model, compile_model
from .inflation.modes import Modes
from .inin.direct import mode_functions
from .scenario_file import SECTIONS, example_path, read_scenario, settings_of
from .wavenumbers import as_wavenumbers, checked_range

MAX_PARAMETERS = 200
_SETTINGS = [key for keys in SECTIONS.values() for key in keys]


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """A single-field model and the range of k to compute. The reduced Planck mass is 1.

    Parameters
    ----------
    kind : {"canonical", "dbi", "general"}, optional
        ``P = X - V``, ``P = (1 - sqrt(1 - 2 f X)) / f - V`` or any ``P(X, phi)``, with
        ``X = (dphi/dt)^2 / 2``. By default it follows from the formulas that are given.
    potential, warp, lagrangian : str
        The formulas V(phi), f(phi) and P(X, phi) that the kind needs.
    parameters : mapping of str to float
        The values of the other names in the formulas.
    phi_start : float
        Where the field starts, about 6 e-folds or more before `k_min` leaves the sound horizon.
    dphi_start : float, optional
        dphi/dN at the start. By default the field starts on the attractor.
    phi_pivot, efolds_before_end : float
        One of the two says when `k_pivot` leaves the sound horizon: at this field value, or this
        many e-folds before epsilon reaches 1.
    k_pivot, k_min, k_max : float
        The pivot scale and the range, in any one unit. CMB codes expect 1/Mpc.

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
    phi_start: float
    dphi_start: float | None = None
    phi_pivot: float | None = None
    efolds_before_end: float | None = None
    k_pivot: float = 0.05
    k_min: float
    k_max: float

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"kind": self._checked_kind()}
        checked["k_min"], checked["k_max"] = checked_range(self.k_min, self.k_max)
        for name in ("k_pivot", *SECTIONS["background"]):
            if getattr(self, name) is not None or name in ("k_pivot", "phi_start"):
                checked[name] = finite_number(name, getattr(self, name))
        checked["parameters"] = MappingProxyType(_checked_parameters(self.parameters))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        if (self.phi_pivot is None) == (self.efolds_before_end is None):
            raise InputError("Give exactly one of phi_pivot and efolds_before_end.")
        if self.efolds_before_end is not None and self.efolds_before_end <= 0:
            raise InputError(f"efolds_before_end = {self.efolds_before_end:g} must be positive.")
        if not 1e-30 <= self.k_pivot <= 1e30:
            raise InputError(f"k_pivot = {self.k_pivot:g} must be positive, from 1e-30 to 1e30.")
        if self.kind == "general" and "X" in self.parameters:
            raise InputError("X is the kinetic term, so it cannot be a parameter. Rename it.")
        self._compiled()

    def _checked_kind(self) -> str:
        given = [name for name in SECTIONS["model"][1:] if getattr(self, name) is not None]
        guess = "general" if "lagrangian" in given else "dbi" if "warp" in given else "canonical"
        kind = one_of("kind of model", self.kind or guess, FORMULAS_OF_KIND)
        if set(given) != set(FORMULAS_OF_KIND[kind]):
            raise InputError(
                f"A {kind} model needs {' and '.join(FORMULAS_OF_KIND[kind])}, but the scenario "
                f"gives {' and '.join(given) or 'no formula'}."
            )
        for name in given:
            if not isinstance(getattr(self, name), str):
                raise InputError(f'The {name} must be a formula in quotes, like "m^2 * phi^2".')
        return kind

    @classmethod
    def from_file(cls, path: PathLike) -> "Scenario":
        """Read a TOML scenario file."""
        settings = read_scenario(path)
        try:
            return cls(**settings)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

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
            if plain_name(name) in parameters:
                parameters[plain_name(name)] = value
            elif name in _SETTINGS:
                settings[name] = value
            else:
                raise unknown_name("parameter", name, [*parameters, *_SETTINGS])
        if {"phi_pivot", "efolds_before_end"} & settings.keys():
            settings = {"phi_pivot": None, "efolds_before_end": None, **settings}
        return dataclasses.replace(self, parameters=parameters, **settings)

    def background(self) -> Background:
        """Solve the background, from the start until well after `k_max` has frozen.

        Raises
        ------
        ModelError
            If the field does not inflate its way to the pivot.
        """
        return self._background(self.k_max)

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
        background = self._background(float(np.max(wavenumbers)))
        return mode_functions(background, wavenumbers, checked_tolerance(tol))

    def _compiled(self) -> Model:
        formulas = tuple(getattr(self, name) for name in FORMULAS_OF_KIND[self.kind])
        return compile_model(self.kind, formulas, tuple(self.parameters))

    def _background(self, k_max: float) -> Background:
        return solve_background(
            self._compiled().bind(list(self.parameters.values())),
            phi_start=self.phi_start,
            dphi_start=self.dphi_start,
            phi_pivot=self.phi_pivot,
            efolds_before_end=self.efolds_before_end,
            k_pivot=self.k_pivot,
            k_max=k_max,
        )

    def _sections(self) -> dict[str, dict[str, Any]]:
        """The scenario as plain data, laid out like its file."""
        sections = {
            section: {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
            for section, keys in SECTIONS.items()
        }
        return {**sections, "parameters": dict(self.parameters)}

    @classmethod
    def _from_sections(cls, sections: Mapping[str, Any]) -> "Scenario":
        return cls(**settings_of(sections))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_sections, (self._sections(),)

    def __repr__(self) -> str:
        settings = {key: getattr(self, key) for key in _SETTINGS if getattr(self, key) is not None}
        listed = ", ".join(f"{key}={value!r}" for key, value in settings.items())
        return f"Scenario({listed}, parameters={dict(self.parameters)})"


def checked_tolerance(tol: float) -> float:
    """`tol` as a float, if it is one that can be aimed for."""
    value = finite_number("tol", tol)
    if not 0 < value < 1:
        raise InputError(f"tol = {value:g} must lie between 0 and 1; the default is 1e-5.")
    return value


def _checked_parameters(parameters: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(parameters, Mapping) or len(parameters) > MAX_PARAMETERS:
        raise InputError(f"The parameters must be a mapping of at most {MAX_PARAMETERS} names.")
    checked: dict[str, float] = {}
    for typed, value in parameters.items():
        name = plain_name(str(typed))
        if not name.isidentifier():
            raise InputError(f"'{typed}' cannot name a parameter. Use letters, digits and _.")
        if name in (*_SETTINGS, "parameters"):
            raise InputError(f"{name} is a setting of the scenario, and cannot be a parameter.")
        if name == "phi" or name in checked:
            raise InputError(f"The name '{typed}' is taken, by the field or another parameter.")
        checked[name] = finite_number(f"The parameter {name}", value)
    return checked
