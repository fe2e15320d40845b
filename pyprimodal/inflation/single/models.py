"""The exact background equations of canonical, DBI and general P(X, phi) models.

With X = (dphi/dt)^2 / 2 and a reduced Planck mass of 1 (Garriga & Mukhanov, hep-th/9904176):

    rho = 2 X P_X - P = 3 H^2           the energy density
    p = P_X dphi/dt                     the momentum
    dp/dt = P_phi - 3 H p               the equation of motion
    c_s^2 = P_X / (P_X + 2 X P_XX)      the sound speed

The cubic action (Chen, Huang, Kachru & Shiu, hep-th/0605045) also needs, with ' = d/dN:

    eps = -H' / H = p (dphi/dt) / (2 H^2),    eta = eps' / eps,    eps_s = c_s' / c_s,
    lambda / Sigma = X (P_XX + 2 X P_XXX / 3) / (P_X + 2 X P_XX).

The state is the field and a *speed*. That is p for DBI, in which c_s keeps its digits however
small it is, and dphi/dt otherwise. A *slope* is d/dN.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ...scenario.formula import parse_formula
from ...support.compiler import write_program
from ...support.expression import (
    FUNCTIONS,
    ONE,
    ZERO,
    Expression,
    apply,
    factors,
    sqrt,
    symbol,
    table,
    walk,
)
from ...support.piecewise import Piecewise
from ...support.program import Program

FORMULAS_OF_KIND = {
    "canonical": ("potential",),
    "dbi": ("potential", "warp"),
    "general": ("lagrangian",),
}

PHI, X = symbol("phi"), symbol("X")
_SPEED = symbol("the speed")  # No parameter can have this name.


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
        table(PHI, 1) if formula is None else parse_formula(what, formula, (*fields, *parameters))
        for what, formula in zip(FORMULAS_OF_KIND[kind], formulas, strict=True)
    ]
    motion, kinetics = _EQUATIONS[kind](*expressions)
    rate = apply("abs", motion.phi_slope) * _feature_rate(expressions, kind == "general")
    shared = [motion.energy, motion.epsilon, kinetics.sound_squared]
    flow = [motion.phi_slope, kinetics.speed_slope, *shared, rate]
    state = [motion.phi_slope, *shared, motion.momentum_slope]
    state += [kinetics.eta, kinetics.epsilon_s, kinetics.lambda_over_sigma]
    symbols = [symbol(name) for name in parameters]
    definitions = {X: _SPEED**2 / 2} if kind == "general" else {}
    return Model(*(write_program((PHI, _SPEED), symbols, definitions, o) for o in (flow, state)))


class _Motion:
    """What follows from Friedmann's equation and the equation of motion. `force` is P_phi."""

    def __init__(
        self, *, phi_dot: Expression, momentum: Expression, energy: Expression, force: Expression
    ) -> None:
        hubble = sqrt(energy / 3)
        self.energy = energy
        self.phi_slope = phi_dot / hubble
        self.momentum_slope = force / hubble - 3 * momentum
        self.epsilon = 1.5 * momentum * phi_dot / energy


@dataclass(frozen=True)
class _Kinetics:
    """What depends on the form of the kinetic term."""

    speed_slope: Expression
    sound_squared: Expression
    eta: Expression
    epsilon_s: Expression
    lambda_over_sigma: Expression


def _canonical(potential: Expression) -> tuple[_Motion, _Kinetics]:
    """P = X - V."""
    motion = _Motion(
        phi_dot=_SPEED,
        momentum=_SPEED,
        energy=_SPEED**2 / 2 + potential,
        force=-potential.derivative(PHI),
    )
    return motion, _Kinetics(
        speed_slope=motion.momentum_slope,
        sound_squared=ONE,
        eta=2 * motion.momentum_slope / _SPEED + 2 * motion.epsilon,
        epsilon_s=ZERO,
        lambda_over_sigma=ZERO,
    )


def _dbi(potential: Expression, f: Expression) -> tuple[_Motion, _Kinetics]:
    """P = (1 - sqrt(1 - 2 f X)) / f - V, for which 1 / c_s^2 = gamma^2 = 1 + f p^2."""
    p, f_phi = _SPEED, f.derivative(PHI)
    gamma_squared = 1 + f * p**2
    gamma = sqrt(gamma_squared)
    kinetic = p**2 / (gamma + 1)  # This is (gamma - 1) / f, without the cancellation.
    motion = _Motion(
        phi_dot=p / gamma,
        momentum=p,
        energy=kinetic + potential,
        force=f_phi * kinetic**2 / (2 * gamma) - potential.derivative(PHI),
    )
    p_slope = motion.momentum_slope
    epsilon_s = -p * (f_phi * motion.phi_slope * p / 2 + f * p_slope) / gamma_squared
    return motion, _Kinetics(
        speed_slope=p_slope,
        sound_squared=1 / gamma_squared,
        eta=2 * p_slope / p + epsilon_s + 2 * motion.epsilon,
        epsilon_s=epsilon_s,
        lambda_over_sigma=f * p**2 / 2,
    )


def _general(lagrangian: Expression) -> tuple[_Motion, _Kinetics]:
    """Any P(X, phi)."""
    p_x = lagrangian.derivative(X)
    p_xx = p_x.derivative(X)
    inertia = p_x + 2 * X * p_xx  # This is dp / d(dphi/dt).
    momentum = p_x * _SPEED
    motion = _Motion(
        phi_dot=_SPEED,
        momentum=momentum,
        energy=2 * X * p_x - lagrangian,
        force=lagrangian.derivative(PHI),
    )
    phi_slope, p_slope = motion.phi_slope, motion.momentum_slope
    speed_slope = (p_slope - p_x.derivative(PHI) * _SPEED * phi_slope) / inertia

    def log_slope(quantity: Expression) -> Expression:
        by_x = quantity.derivative(X) * (_SPEED * speed_slope)
        return (by_x + quantity.derivative(PHI) * phi_slope) / quantity

    return motion, _Kinetics(
        speed_slope=speed_slope,
        sound_squared=p_x / inertia,
        eta=p_slope / momentum + speed_slope / _SPEED + 2 * motion.epsilon,
        epsilon_s=(log_slope(p_x) - log_slope(inertia)) / 2,
        lambda_over_sigma=X * (p_xx + 2 * X * p_xx.derivative(X) / 3) / inertia,
    )


_EQUATIONS: dict[str, Callable[..., tuple[_Motion, _Kinetics]]] = {
    "canonical": _canonical,
    "dbi": _dbi,
    "general": _general,
}


def _feature_rate(expressions: Iterable[Expression], has_x: bool) -> Expression:
    """How many times per unit of phi the formulas could do something new.

    Error control cannot see a narrow feature that falls between its samples. The arguments of the
    functions that make the feature show it coming from afar.
    """
    rates = []
    for node in walk(expressions):
        for argument in _feature_arguments(node):
            if PHI.name not in argument.names or (has_x and X.name in argument.names):
                continue
            slope, size = apply("abs", argument.derivative(PHI)), apply("abs", argument)
            if node.operation == "table":
                rates.append(table(PHI, 3))
            elif node.operation in ("sin", "cos"):
                rates.append(slope / 6)
            elif node.operation == "sign":
                # Close in on each kink, so that the time samples do too.
                rates.append(2 * slope / size)
            elif node.operation in ("divide", "power", "sqrt"):
                rates.append(slope / size)
            else:
                rates.append(2 * slope / (4 + size))
    return sum(dict.fromkeys(rates), ZERO)


def _feature_arguments(node: Expression) -> list[Expression]:
    """The arguments through which a node can make a feature. Polynomials make none."""
    if node.operation == "divide":
        parts = factors(node.operands[1])
        return [part.operands[0] if part.operation == "power" else part for part in parts]
    if node.operation == "power":
        exponent = node.operands[1].value or 0.0
        return [] if exponent > 0 and exponent.is_integer() else [node.operands[0]]
    return [node.operands[0]] if node.operation in (*FUNCTIONS, "table") else []
