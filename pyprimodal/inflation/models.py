"""The exact background equations of canonical, DBI and general P(X, phi) models.

The state is the field and a *speed*. That is the momentum p = P_X dphi/dt for DBI, in which
c_s keeps its digits however small it is, and dphi/dt otherwise. A slope is d/dN.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy
from sympy import Dummy, Symbol, sqrt

from ..piecewise import Piecewise
from .compiler import write_program
from .formula import Sign, parse_formula
from .program import Program

FORMULAS_OF_KIND = {
    "canonical": ("potential",),
    "dbi": ("potential", "warp"),
    "general": ("lagrangian",),
}

PHI, X = Symbol("phi"), Symbol("X")
_SPEED, _ENERGY, _HUBBLE, _PHI_DOT, _PHI_SLOPE = (Dummy() for _ in range(5))
_SPEED_SLOPE, _MOMENTUM, _MOMENTUM_SLOPE, _FORCE = (Dummy() for _ in range(4))
_EPSILON, _ETA, _SOUND_SQUARED, _EPSILON_S, _R = (Dummy() for _ in range(5))


class Table(sympy.Function):
    """Table(phi, n): a tabulated V for n = 1, its slope for 2, and its feature rate for 3."""

    def fdiff(self, argindex: int = 1) -> Any:
        """The slope of V. No higher derivative enters the equations."""
        return Table(self.args[0], 2)


@dataclass(frozen=True)
class Model:
    """A model's equations as programs of (phi, speed)."""

    #: phi', speed', rho, eps, c_s^2 and the rate of the formulas' features: what is integrated.
    flow: Program
    #: phi', rho, eps, c_s^2, p', eta, eps_s and lambda / Sigma.
    state: Program

    def bind(self, values: Sequence[float], table: Piecewise | None = None) -> "Model":
        """The model with these parameter values."""
        return Model(self.flow.bind(values, table), self.state.bind(values, table))


@lru_cache(maxsize=64)
def compile_model(
    kind: str, formulas: tuple[str | None, ...], parameters: tuple[str, ...]
) -> Model:
    """The programs for a kind of model, from its formulas; None stands for a table."""
    fields = ("phi", "X") if kind == "general" else ("phi",)
    expressions = [
        Table(PHI, 1) if formula is None else parse_formula(what, formula, (*fields, *parameters))
        for what, formula in zip(FORMULAS_OF_KIND[kind], formulas, strict=True)
    ]
    equations: dict[str, Any] = {"canonical": _canonical, "dbi": _dbi, "general": _general}
    definitions = {
        _HUBBLE: sqrt(_ENERGY / 3),
        _PHI_SLOPE: _PHI_DOT / _HUBBLE,
        _MOMENTUM_SLOPE: _FORCE / _HUBBLE - 3 * _MOMENTUM,
        _EPSILON: 3 * _MOMENTUM * _PHI_DOT / (2 * _ENERGY),
        **equations[kind](*expressions),
    }
    symbols = [Symbol(name) for name in parameters]
    shared = [_ENERGY, _EPSILON, _SOUND_SQUARED]
    flow = [_PHI_SLOPE, _SPEED_SLOPE, *shared, _feature_rate(expressions, kind == "general")]
    state = [_PHI_SLOPE, *shared, _MOMENTUM_SLOPE, _ETA, _EPSILON_S, _R]
    return Model(*(write_program((PHI, _SPEED), symbols, definitions, o) for o in (flow, state)))


def _canonical(potential: Any) -> dict[Any, Any]:
    return {
        _PHI_DOT: _SPEED,
        _MOMENTUM: _SPEED,
        _ENERGY: _SPEED**2 / 2 + potential,
        _FORCE: -potential.diff(PHI),
        _SPEED_SLOPE: _MOMENTUM_SLOPE,
        _SOUND_SQUARED: 1,
        _ETA: 2 * _MOMENTUM_SLOPE / _SPEED + 2 * _EPSILON,
        _EPSILON_S: 0,
        _R: 0,
    }


def _dbi(potential: Any, warp: Any) -> dict[Any, Any]:
    f, f_phi, gamma, kinetic = (Dummy() for _ in range(4))
    return {
        f: warp,
        f_phi: warp.diff(PHI),
        gamma: sqrt(1 + 2 * _R),
        kinetic: _SPEED**2 / (gamma + 1),
        _PHI_DOT: _SPEED / gamma,
        _MOMENTUM: _SPEED,
        _ENERGY: kinetic + potential,
        _FORCE: f_phi * kinetic**2 / (2 * gamma) - potential.diff(PHI),
        _SPEED_SLOPE: _MOMENTUM_SLOPE,
        _SOUND_SQUARED: 1 / (1 + 2 * _R),
        _ETA: 2 * _MOMENTUM_SLOPE / _SPEED + _EPSILON_S + 2 * _EPSILON,
        _EPSILON_S: -_SOUND_SQUARED
        * _SPEED
        * (f_phi * _PHI_SLOPE * _SPEED / 2 + f * _MOMENTUM_SLOPE),
        _R: f * _SPEED**2 / 2,
    }


def _general(lagrangian: Any) -> dict[Any, Any]:
    p_x, p_xx, p_xxx, p_xphi, p_xxphi, inertia, x_slope = (Dummy() for _ in range(7))
    first = lagrangian.diff(X)
    second = first.diff(X)
    p_x_slope = p_xx * x_slope + p_xphi * _PHI_SLOPE
    inertia_slope = (3 * p_xx + 2 * X * p_xxx) * x_slope + (p_xphi + 2 * X * p_xxphi) * _PHI_SLOPE
    return {
        X: _SPEED**2 / 2,
        p_x: first,
        p_xx: second,
        p_xxx: second.diff(X),
        p_xphi: first.diff(PHI),
        p_xxphi: second.diff(PHI),
        inertia: p_x + 2 * X * p_xx,
        x_slope: _SPEED * _SPEED_SLOPE,
        _PHI_DOT: _SPEED,
        _MOMENTUM: p_x * _SPEED,
        _ENERGY: 2 * X * p_x - lagrangian,
        _FORCE: lagrangian.diff(PHI),
        _SPEED_SLOPE: (_MOMENTUM_SLOPE - p_xphi * _SPEED * _PHI_SLOPE) / inertia,
        _SOUND_SQUARED: p_x / inertia,
        _ETA: _MOMENTUM_SLOPE / _MOMENTUM + _SPEED_SLOPE / _SPEED + 2 * _EPSILON,
        _EPSILON_S: (p_x_slope / p_x - inertia_slope / inertia) / 2,
        _R: X * (p_xx + 2 * X * p_xxx / 3) / inertia,
    }


def _feature_rate(expressions: Iterable[Any], has_x: bool) -> Any:
    """How many times per e-fold the formulas could do something new.

    Error control cannot see a narrow feature that falls between its samples. The arguments of the
    functions that make the feature show it coming from afar.
    """
    rates = set()
    for expression in expressions:
        for node in expression.atoms(sympy.Function, sympy.Pow):
            argument = node.args[0]
            if not argument.has(PHI) or (has_x and argument.has(X)):
                continue
            slope = sympy.Abs(argument.diff(PHI), evaluate=False)
            size = sympy.Abs(argument, evaluate=False)
            if isinstance(node, Table):
                rates.add(Table(PHI, 3))
            elif isinstance(node, sympy.sin | sympy.cos):
                rates.add(slope / 6)
            elif isinstance(node, Sign):
                # Close in on each kink, so that the time samples do too.
                rates.add(2 * slope / size)
            elif not node.is_Pow:
                rates.add(2 * slope / (4 + size))
            elif not (node.exp.is_Integer and node.exp > 0):
                rates.add(slope / size)
    return sympy.Abs(_PHI_SLOPE, evaluate=False) * sympy.Add(*rates)
