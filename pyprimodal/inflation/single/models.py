"""The exact background equations of canonical, DBI and general P(X, phi) models.

With X = (dphi/dt)^2 / 2 and a reduced Planck mass of 1 (Garriga & Mukhanov, hep-th/9904176):

    rho = 2 X P_X - P = 3 H^2           the energy density
    p = P_X dphi/dt                     the momentum
    dp/dt = P_phi - 3 H p               the equation of motion
    c_s^2 = P_X / (P_X + 2 X P_XX)      the sound speed

The cubic action (Chen, Huang, Kachru & Shiu, hep-th/0605045) also needs the slow-roll parameters
(Clarke & Shellard, eq. 2.11), with ' = d/dN:

    eps = -H' / H = p (dphi/dt) / (2 H^2),    eta = eps' / eps,    eps_s = c_s' / c_s,
    lambda / Sigma = X (P_XX + 2 X P_XXX / 3) / (P_X + 2 X P_XX).

The state is the field and a *speed*. That is p for DBI, in which c_s keeps its digits however
small it is, and dphi/dt otherwise. A *slope* is d/dN.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

from ...formulas.expression import ONE, ZERO, Expression, sqrt, symbol, table
from ...formulas.feature_rate import feature_rate
from ...formulas.program import Program, write_program
from ...support.piecewise import Piecewise
from ...support.wavenumbers import Array
from ..kinks import switches_of

Value = TypeVar("Value")  # an expression, or its values

PHI, X = symbol("phi"), symbol("X")
_SPEED = symbol("the speed")  # No parameter can have this name.


class Flow(NamedTuple, Generic[Value]):
    """What is integrated, in the order of fortran/one_field_motion.f90."""

    dphi: Value
    speed_slope: Value
    energy: Value
    epsilon: Value
    sound_squared: Value
    feature_rate: Value  # how many times in an e-fold the formulas could do something new


class LocalState(NamedTuple, Generic[Value]):
    """What is tabulated."""

    dphi: Value
    energy: Value
    epsilon: Value
    sound_squared: Value
    push: Value  # p'
    friction: Value  # 3 p, or NaN where the energy is negative
    eta: Value
    epsilon_s: Value
    lambda_over_sigma: Value


#: The place of each member of the state among the outputs of its program.
OUTPUT = LocalState(*range(len(LocalState._fields)))


@dataclass(frozen=True)
class Model:
    """A model's equations, as programs of (phi, speed) that give a `Flow` and a `LocalState`.

    `switches` gives those of inflation/kinks.py, if there are any.
    """

    flow: Program
    state: Program
    switches: Program | None = None

    def bind(self, values: Sequence[float], table: Piecewise | None = None) -> "Model":
        """The model with these parameter values."""
        switches = self.switches and self.switches.bind(values, table)
        return Model(self.flow.bind(values, table), self.state.bind(values, table), switches)

    @cached_property
    def exact_flow(self) -> Program:
        """The flow in quadruple precision."""
        return self.flow.extended_about(0.0)


def flow_of(model: Model, field: Array, speed: Array) -> Flow[Array]:
    """The flow at some states. `field` is phi, less the origin of the model's programs."""
    return Flow(*model.flow(field, speed))


def state_of(model: Model, field: Array | float, speed: Array) -> LocalState[Array]:
    """The state at some speeds. `field` is as for `flow_of`."""
    return LocalState(*model.state(field, speed))


def compile_model(
    kind: str, formulas: Sequence[Expression | None], parameters: Sequence[str]
) -> Model:
    """The programs for a kind of model, from its formulas; None stands for a table."""
    expressions = [table(PHI, 1) if formula is None else formula for formula in formulas]
    motion, kinetics = _EQUATIONS[kind](*expressions)
    rate = feature_rate(expressions, {PHI: motion.phi_slope}, X.name if kind == "general" else "")
    shared = {
        "dphi": motion.phi_slope,
        "energy": motion.energy,
        "epsilon": motion.epsilon,
        "sound_squared": kinetics.sound_squared,
    }
    flow = Flow(**shared, speed_slope=kinetics.speed_slope, feature_rate=rate)
    state = LocalState(
        **shared,
        push=motion.momentum_slope,
        friction=6 * motion.epsilon * sqrt(motion.energy / 3) / motion.phi_slope,
        eta=kinetics.eta,
        epsilon_s=kinetics.epsilon_s,
        lambda_over_sigma=kinetics.lambda_over_sigma,
    )
    symbols = [symbol(name) for name in parameters]
    definitions = {X: _SPEED**2 / 2} if kind == "general" else {}
    program = partial(write_program, (PHI, _SPEED), symbols, definitions)
    switches = switches_of(expressions)
    return Model(program(flow), program(state), program(switches) if switches else None)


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
