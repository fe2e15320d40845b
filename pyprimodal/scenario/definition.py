"""A model of inflation, where it starts, and the scales to compute."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import ArrayLike

from ..errors import (
    ArgumentError,
    FileError,
    InputError,
    LateStartError,
    ModelError,
    PrimodalError,
    unknown_name,
)
from ..inflation.background import Background
from ..inflation.dynamics import Setup
from ..inflation.modes import Modes
from ..inflation.single.potentials import FunctionPotential, NumericPotential
from ..inin.direct import require_early_start
from ..support.archive import PathLike
from ..support.file_kinds import refuse_other_kinds
from ..support.wavenumbers import as_wavenumbers
from .components import components_of, is_whole, with_components
from .fields import as_data, checked_fields
from .file import (
    SETTINGS,
    example_path,
    laid_out,
    migrated_sections,
    read_scenario,
    settings_of,
    write_scenario,
)
from .formula import plain_name
from .parameters import as_typed
from .settings import (
    PIVOT_KEYS,
    checked_settings,
    checked_tolerance,
    formulas_in,
    warn_of_other_units,
    warn_of_unused,
)
from .setups import setup_of

DEFAULT_TOLERANCE = 1e-5
_LEFT_OUT: Any = None  # for a setting that always holds a number once it is checked


_Class = TypeVar("_Class", bound=type)

_TOLERANCE = 1e-9
_LONGEST_STEP = 5.0  # in the parameter's logarithm


def _explaining_arguments(cls: _Class) -> _Class:
    """Makes a dataclass say what to type in place of an argument that it does not take."""
    plain = vars(cls)["__init__"]

    @wraps(plain)
    def explaining(self: Any, /, *unnamed: Any, **named: Any) -> None:
        if unnamed:
            raise ArgumentError(
                'Name each argument, as in Scenario(potential="m^2 * phi^2 / 2", ...). For a file, '
                "use Scenario.from_file(path)."
            )
        known = [*SETTINGS, "parameters"]
        if unknown := [name for name in named if name not in known]:
            values = ", ".join(f'"{name}": {repr(named[name])[:30]}' for name in unknown)
            raise ArgumentError(
                f"The parameters of a model go in one argument, as in parameters={{{values}}}. "
                f"{unknown_name('argument', unknown[0], known)}"
            )
        plain(self, **named)

    type.__setattr__(cls, "__init__", explaining)
    return cls


@_explaining_arguments
@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """A model of inflation and the range of k to compute. The reduced Planck mass is 1.

    Parameters
    ----------
    kind : {"canonical", "dbi", "general"}, optional
        ``P = X - V``, ``P = (1 - sqrt(1 - 2 f X)) / f - V`` or any ``P(X, phi)``, with
        ``X = (dphi/dt)^2 / 2``. By default it follows from the formulas that are given.
    potential, warp, lagrangian : str or SymPy expression
        The formulas V(phi), f(phi) and P(X, phi) that the kind needs. The potential may also be a
        function of phi, whose further arguments are parameters; two columns (phi, V); or the
        `pathlib.Path` of a file of them.
    fields : sequence of str, optional
        The names of 1 to 16 fields, with ``L = -G_IJ dphi^I dphi^J / 2 - V`` and a formula for V.
        `phi_start` is then needed. It and `dphi_start` hold a number for each field, and
        `phi_pivot` and `phi_end` name their field, as in ``{"chi": 0.1}``.
    metric : sequence, optional
        G_IJ as rows of formulas or numbers, or one list for a diagonal. By default it is flat.
    coupling : str, optional
        F in ``F R / 2``. The potential and the metric are then those of the Jordan frame.
    parameters : mapping of str to float or str
        The values of the other names in the formulas. One may be a formula of the others, and then
        follows when they change. The attribute `parameters` holds numbers alone.
    phi_start : float, optional
        Where the field starts, about 6 e-folds or more before `k_min` leaves the sound horizon.
        By default it is found, if the model can inflate in only one way.
    dphi_start : float, optional
        dphi/dN at the start. It may be 0. By default the field starts on the attractor.
    phi_pivot, efolds_before_end, efolds_after_start : float
        One of the three says when `k_pivot` leaves the sound horizon: at this field value, this
        many e-folds before inflation ends, or this many after the start.
    phi_end : float, optional
        Where something outside the model, such as a waterfall, ends inflation.
    readout_efolds : float, optional
        When zeta is read, in e-folds after the pivot. By default that is once it is frozen for
        good, or else at the end of inflation.
    k_pivot, k_min, k_max : float
        The pivot scale and the range, in any one unit. By default they are the CMB's, in 1/Mpc:
        a pivot of 0.05, and a range from 3e-5 to 0.35.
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
    fields: Any = None
    metric: Any = None
    coupling: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)
    phi_start: Any = None
    dphi_start: Any = None
    phi_pivot: Any = field(default=None, hash=False)
    efolds_before_end: float | None = None
    efolds_after_start: float | None = None
    phi_end: Any = field(default=None, hash=False)
    readout_efolds: float | None = None
    k_pivot: float = 0.05
    k_min: float = _LEFT_OUT
    k_max: float = _LEFT_OUT
    solve_for: str | None = None
    A_s: float | None = None
    if TYPE_CHECKING:  # It is no field, so dataclasses.asdict and the like leave it out.
        _setup: Setup = field(init=False)

    def __post_init__(self) -> None:
        checked = checked_settings({**self._settings(), "parameters": self.parameters})
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_setup", setup_of(checked))

    def _settings(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in SETTINGS}

    @classmethod
    def from_file(cls, path: PathLike) -> "Scenario":
        """Read a TOML scenario file. It warns of parameters that no formula uses."""
        try:
            scenario = cls(**read_scenario(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        warn_of_unused(scenario.parameters, formulas_in(vars(scenario)), scenario.fields)
        warn_of_other_units(scenario.parameters)
        return scenario

    def save(self, path: PathLike) -> None:
        """Write a TOML file, which `from_file` reads back as an equal scenario.

        A potential's table goes in a CSV file beside it, whose name begins like that of `path`.

        Raises
        ------
        InputError
            If the potential is a Python function. Nothing is then written.
        FileError
            If the file cannot be written.
        """
        write_scenario(path, self._settings(), self.parameters)

    @classmethod
    def example(cls, name: str) -> "Scenario":
        """One of the scenarios shipped with the package, such as ``"dbi"``."""
        return cls.from_file(example_path(name))

    def replace(self, /, **changes: Any) -> "Scenario":
        """A copy with other values of parameters, or of any other argument of `Scenario`.

        A parameter takes a number or a formula, in place of whichever it had.
        Setting one of the three ways to place the pivot clears the others. With `fields`, a name
        such as ``chi_start``, ``dchi_start``, ``chi_pivot`` or ``chi_end`` sets one field's value.
        So does one number for `phi_start`, if a field is called phi; a list sets them all.
        """
        parameters = as_typed(changes.pop("parameters", self.parameters))
        fields = self.fields
        if "fields" in changes and "fields" not in parameters:
            fields = None if changes["fields"] is None else checked_fields(changes["fields"])
        components = components_of(fields)
        settings, parts = {}, {}
        for name, value in changes.items():
            if plain_name(name) == self.solve_for and "solve_for" not in changes:
                raise InputError(f"{name} is solved for, so it cannot be set. Change A_s instead.")
            if plain_name(name) in parameters:
                parameters[plain_name(name)] = value
            elif plain_name(name) in components and not (name in SETTINGS and is_whole(value)):
                parts[components[plain_name(name)]] = value
            elif name in SETTINGS:
                settings[name] = value
            else:
                raise unknown_name("parameter", name, [*parameters, *components, *SETTINGS])
        settings |= with_components(self._settings() | settings, parts, fields)
        if settings.keys() & PIVOT_KEYS:
            settings = dict.fromkeys(PIVOT_KEYS) | settings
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
            dynamics = fixed._setup.solve(k_min, self.k_max)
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
        return Background(self.solved()._setup.solve(self.k_min, self.k_max).background)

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
        dynamics = self.solved()._setup.solve(wavenumbers.min(), wavenumbers.max())
        return dynamics.modes(wavenumbers, checked_tolerance(tol))

    def __reduce__(self) -> tuple[Any, ...]:
        settings = {key: as_data(value) for key, value in self._settings().items()}
        if isinstance(self.potential, FunctionPotential) and not self.potential.can_pickle():
            settings["potential"] = self._setup.table
        return partial(type(self), parameters=as_typed(self.parameters), **settings), ()

    def __repr__(self) -> str:
        settings = {key: value for key, value in self._settings().items() if value is not None}
        listed = ", ".join(f"{key}={as_data(value)!r}" for key, value in settings.items())
        return f"Scenario({listed}, parameters={as_typed(self.parameters)})"


def solve_amplitude(
    amplitude: Callable[[float], float], name: str, guess: float, wanted: float
) -> float:
    """The secant method on the logarithms, in which A_s is nearly linear. The sign is kept."""

    def miss(x: float) -> float:
        return math.log(amplitude(guess * math.exp(x)) / wanted)

    x, value, step, obstacle = 0.0, miss(0.0), 0.01, "A_s stops approaching it"
    for _ in range(50):
        if abs(value) < _TOLERANCE:
            return guess * math.exp(x)
        try:
            trial = miss(x + step)
        except (InputError, ModelError) as error:
            step, obstacle = step / 3, f"beyond that, {str(error)[0].lower()}{str(error)[1:-1]}"
            continue
        slope = (trial - value) / step
        if abs(slope) < 1e-7:
            obstacle = f"A_s does not depend on {name} there"
            break
        if abs(trial) < abs(value):
            x, value = x + step, trial
        step = max(-_LONGEST_STEP, min(_LONGEST_STEP, -value / slope))
    raise ModelError(
        f"No value of {name} was found for A_s = {wanted:g}. The nearest is "
        f"{wanted * math.exp(value):.4g}, at {name} = {guess * math.exp(x):.6g}; {obstacle}. "
        "Solve for a parameter that scales the energy, or start from a better value."
    )


def sections_of(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The scenario, laid out like its file. A function is kept as its table."""
    sections = laid_out(vars(scenario), scenario.parameters)
    if isinstance(scenario.potential, NumericPotential) and (table := scenario._setup.table):
        sections["model"]["potential"] = table.as_data()
    return sections


def scenario_from(sections: Mapping[str, Any], format_version: int) -> Scenario:
    """The scenario that a file of some version stored."""
    return Scenario(**settings_of(migrated_sections(sections) if format_version == 1 else sections))


def named_scenario(name: str) -> Scenario:
    """The scenario in a file, or else the example of that name."""
    if Path(name).is_file() or not name.isidentifier():
        return Scenario.from_file(name)
    try:
        return Scenario.example(name)
    except PrimodalError as error:
        refuse_other_kinds(name, "a scenario")
        raise FileError(f"There is no file {name}. {error}") from None
