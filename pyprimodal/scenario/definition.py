"""A model of inflation, where it starts, and the scales to compute."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar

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
from ..inflation.modes import Modes
from ..inflation.single.potentials import FunctionPotential
from ..inin.direct import require_early_start
from ..support.archive import PathLike, refuse_other_kinds
from ..support.wavenumbers import as_wavenumbers
from .changes import replaced
from .file import example_path, migrated_sections, read_scenario, settings_of, write_scenario
from .lenient.history import history_key
from .parameters import as_typed, warn_of_other_units
from .settings import KEYS, Settings, checked_tolerance
from .values import as_data

DEFAULT_TOLERANCE = 1e-5
_RESULT_SHARE = 0.1  # of an expansion's tol, which in quadrature leaves nearly all to the fit
_TIGHTEST = 1e-8  # rounding keeps most results from a smaller error
_AMPLITUDE_MISS = 1e-9  # in ln A_s, at which a parameter counts as solved
_LONGEST_STEP = 5.0  # in the parameter's logarithm

_Class = TypeVar("_Class", bound=type)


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
        known = [*KEYS, "parameters"]
        if unknown := [name for name in named if name not in known]:
            values = ", ".join(f'"{name}": {repr(named[name])[:30]}' for name in unknown)
            what, whole = "parameters of a model", "parameters"
            if all(map(history_key, unknown)) and not named.keys() & {"potential", "lagrangian"}:
                what, whole = "keys of a history", "history"
            raise ArgumentError(
                f"The {what} go in one argument, as in {whole}={{{values}}}. "
                f"{unknown_name('argument', unknown[0], known)}"
            )
        plain(self, **named)

    type.__setattr__(cls, "__init__", explaining)
    return cls


@_explaining_arguments
@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario(Settings):  # noqa: D101
    __doc__ = Settings.__doc__  # Each key is described beside its declaration.

    @classmethod
    def from_file(cls, path: PathLike) -> "Scenario":
        """Read a TOML scenario file. It warns of parameters that no formula uses."""
        try:
            scenario = cls(**read_scenario(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        scenario._warn_of_unused()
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
        write_scenario(path, self)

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
        A key of a history is set or added by its name, and None removes it.
        """
        return replaced(self, **changes)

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
            value = solve_amplitude(amplitude, name, self._constants[name], self.A_s)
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
        settings = as_data(self._given())
        if isinstance(self.potential, FunctionPotential) and not self.potential.can_pickle():
            settings["potential"] = self._setup.table
        return partial(type(self), parameters=as_typed(self.parameters), **settings), ()

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={as_data(value)!r}" for key, value in self._given().items())
        return f"Scenario({listed}, parameters={as_typed(self.parameters)})"


def solve_amplitude(
    amplitude: Callable[[float], float], name: str, guess: float, wanted: float
) -> float:
    """The value of a parameter, with the sign of `guess`, at which the amplitude is `wanted`.

    It is the secant method on ln A_s against ln |value|, which is nearly a straight line. A step
    to where the model fails is tried again at a third of its length.
    """

    def miss(x: float) -> float:
        return math.log(amplitude(guess * math.exp(x)) / wanted)

    x, value, step, obstacle = 0.0, miss(0.0), 0.01, "A_s stops approaching it"
    for _ in range(50):
        if abs(value) < _AMPLITUDE_MISS:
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


def result_tol(tol: float, expansion_tol: float | None) -> float:
    """A result's tolerance, tightened if an expansion of it needs that."""
    if expansion_tol is None:
        return tol
    return min(tol, max(_TIGHTEST, float(f"{_RESULT_SHARE * expansion_tol:.6g}")))
