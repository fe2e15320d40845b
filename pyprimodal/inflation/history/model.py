"""Turns the formulas of a history into programs, and into fields that have that history.

H follows from H' = -epsilon H. If eta is given, epsilon follows from epsilon' = eta epsilon. These
two are *carried*: they stay symbols whose slopes are known, so every derivative is exact.

With the fields n and s, and kappa = -turn_rate / sqrt(2 epsilon), the path n = N, s = 0 solves

    G_nn = 2 epsilon [1 + kappa s - R (s^2 / 4 + kappa s^3 / 12)]^2,    G_ss = 1,
    V / H^2 = 3 - epsilon + 2 epsilon kappa s
              + (mass_squared - 3 turn_rate^2 - epsilon R) s^2 / 2 + cubic s^3 / 6,

where R is the curvature. One canonical field is the same with no s.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...errors import InputError, in_order_of_need
from ...formulas.expression import ONE, ZERO, Expression, feature_rate, sqrt, substituted, symbol
from ...formulas.program import Program, write_program
from ...support.wavenumbers import Array
from ..several.model import FieldsModel, compile_fields

TIME = "N"
_DEFAULTS = {"c_s": ONE, "lambda_over_sigma": ZERO, "turn_rate": ZERO}
_ACROSS = ("mass_squared", "cubic", "curvature")
KEYS = ("H", "epsilon", "eta", *_DEFAULTS, *_ACROSS)
FIELDS = TIME, "s (across)"  # no parameter can have these names


class Columns(NamedTuple):
    """A history at some times."""

    H: Array
    epsilon: Array
    eta: Array
    c_s: Array
    lambda_over_sigma: Array
    turn_rate: Array
    mass_squared: Array
    cubic: Array
    curvature: Array
    epsilon_s: Array
    eta_slope: Array
    turn_rate_slope: Array
    feature_rate: Array


def require_a_whole_history(given: Sequence[str]) -> None:
    """Refuse keys that leave something open, or do not go together."""
    needs = {
        "H": "the Hubble rate at N = 0, in units of the reduced Planck mass",
        "epsilon": "its value at N = 0" if "eta" in given else "-H'/H, as a function of N",
    }
    if "turn_rate" in given:
        if kinetic := [key for key in ("c_s", "lambda_over_sigma") if key in given]:
            raise InputError(
                f"A history cannot have both turn_rate and {kinetic[0]}: with two fields, the "
                "kinetic term must be canonical. Keep one."
            )
        needs["mass_squared"] = (
            "the effective mass outside the horizon over H^2, which is m_s^2 / H^2 + 4 "
            "turn_rate^2 in many papers"
        )
    elif across := [key for key in _ACROSS if key in given]:
        raise InputError(f"{across[0]} belongs to a second field, so the history needs turn_rate.")
    if "c_s" in given:
        needs["lambda_over_sigma"] = (
            'no choice is neutral: DBI has "(1 / c_s^2 - 1) / 2", and M_3 = 0 in the effective '
            'theory is "(1 - c_s^2) / 2"'
        )
    for key, meaning in needs.items():
        if key not in given:
            raise InputError(f"The history needs {key}: {meaning}.")


@dataclass(frozen=True, eq=False)
class HistoryModel:
    """Each key as a function of N and of what is carried, with no values for the parameters."""

    given: tuple[str, ...]
    running: Mapping[str, Expression]
    slopes: Mapping[Expression, Expression]  # of epsilon if it is carried, and of H
    parameters: tuple[str, ...]
    at_zero: Program  # of N = 0: H and epsilon
    rate: Program  # of N: eta if it is given, and else epsilon
    columns: Program  # of N and what is carried

    @cached_property
    def fields(self) -> FieldsModel:
        """The canonical field, or the two fields, with this history."""
        now, s = self.running, symbol(FIELDS[1]) if "turn_rate" in self.given else ZERO
        epsilon, turn, curvature = now["epsilon"], now["turn_rate"], now["curvature"]
        kappa = -turn / sqrt(2 * epsilon)
        stretch = 1 + kappa * s - curvature * (s * s / 4 + kappa * s * s * s / 12)
        mass = now["mass_squared"] - 3 * turn * turn - epsilon * curvature
        wall = 2 * epsilon * kappa * s + mass * s * s / 2 + now["cubic"] * s * s * s / 6
        names = FIELDS[:1] if s.is_zero else FIELDS
        metric = [[2 * epsilon * stretch * stretch, ZERO], [ZERO, ONE]]
        rows = [row[: len(names)] for row in metric[: len(names)]]
        potential = now["H"] ** 2 * (3 - epsilon + wall)
        return compile_fields(names, potential, rows, None, self.parameters, self.slopes)


def compile_history(formulas: Mapping[str, Expression], parameters: Sequence[str]) -> HistoryModel:
    """The programs of a history whose keys go together."""
    time, has_eta = symbol(TIME), "eta" in formulas
    carried = ["epsilon", "H"] if has_eta else ["H"]
    for key in carried:
        if TIME in formulas[key].names:
            mend = "Leave out eta, or give" if key == "epsilon" else "Give"
            raise InputError(
                f"{key} cannot depend on N, as it follows from {'epsilon' if key == 'H' else 'eta'}"
                f". {mend} the value of {key} at N = 0."
            )
    typed = dict.fromkeys(_ACROSS, ZERO) | _DEFAULTS | dict(formulas)
    sources = {key: formula.names & set(KEYS) for key, formula in typed.items()}
    integrated = {"H": {"epsilon"}} | ({"epsilon": {"eta"}} if has_eta else {"eta": {"epsilon"}})

    running: dict[str, Expression] = {}
    for key in _in_order(sources | integrated):
        if key in carried:
            running[key] = symbol(key)
        elif key in typed:
            running[key] = substituted(typed[key], running)
        else:
            running[key] = running["epsilon"].derivative(time) / running["epsilon"]
    at_zero = {key: substituted(typed[key], running) for key in ("H", "epsilon")}
    for key in _in_order({key: each.names & set(carried) for key, each in at_zero.items()}):
        at_zero[key] = substituted(at_zero[key], at_zero)

    logarithmic = {"epsilon": running["eta"], "H": -running["epsilon"]}
    slopes = {running[key]: running[key] * logarithmic[key] for key in carried}

    def slope(key: str) -> Expression:
        chain = (running[key].derivative(each) * rate for each, rate in slopes.items())
        return sum(chain, running[key].derivative(time))

    columns = [running[key] for key in KEYS]
    columns += [slope("c_s") / running["c_s"], slope("eta"), slope("turn_rate")]
    columns.append(feature_rate((running[key] for key in formulas), {time: ONE, **slopes}))
    symbols = [symbol(name) for name in parameters]
    return HistoryModel(
        tuple(formulas),
        running,
        slopes,
        tuple(parameters),
        write_program([time], symbols, {}, list(at_zero.values())),
        write_program([time], symbols, {}, [running["eta" if has_eta else "epsilon"]]),
        write_program([time, *slopes], symbols, {}, columns),
    )


def _in_order(sources: Mapping[str, frozenset[str] | set[str]]) -> list[str]:
    """The keys, each after those that it needs."""
    mend = "Write one of them in N and the parameters alone."
    return in_order_of_need("The history's keys", sources, mend)
