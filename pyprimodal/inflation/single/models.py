"""The exact background equations of canonical, DBI and general P(X, phi) models, and their paths.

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
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...formulas.expression import ONE, ZERO, Expression, feature_rate, sqrt, symbol, table
from ...formulas.program import Program, write_program
from ...support.piecewise import Piecewise
from ...support.wavenumbers import Array
from ..kinks import switches_of
from ..trajectory import Trajectory

Value = TypeVar("Value")  # an expression, or its values

PHI, X = symbol("phi"), symbol("X")
_SPEED = symbol("the speed")  # No parameter can have this name.

# Of the force. The stepper starts to shorten its panels at about ten times this.
_MOST_NOISE = 3e-11
_POINTS_CHECKED = 6  # noise shortens the panels, so evenly chosen panels find it


class RoundingShows(Exception):
    """The model must be solved again in quadruple precision. Users never see this."""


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

    `switches` gives those of inflation/kinks.py, if there are any. A `field` is phi, less `origin`.
    """

    flow: Program
    state: Program
    switches: Program | None = None

    def bind(self, values: Sequence[float], table: Piecewise | None = None) -> "Model":
        """The model with these parameter values."""
        switches = self.switches and self.switches.bind(values, table)
        return Model(self.flow.bind(values, table), self.state.bind(values, table), switches)

    @property
    def origin(self) -> float:
        """The value of phi that the field is counted from, to keep its digits."""
        return self.flow.origin

    @property
    def can_extend(self) -> bool:
        """Whether more precision is to be had. A table has only the digits that it holds."""
        return not (self.flow.extended or self.flow.has_table)

    def extended_about(self, origin: float) -> "Model":
        """The model in quadruple precision."""
        switches = self.switches and self.switches.extended_about(origin)
        return Model(self.flow.extended_about(origin), self.state.extended_about(origin), switches)

    @cached_property
    def exact(self) -> "Model":
        """The model in quadruple precision, with phi itself for its field."""
        return self.extended_about(0.0)

    def flow_at(self, field: Array | float, speed: Array | float) -> Flow[Any]:
        """The flow, in the shape of `speed`."""
        return Flow(*self.flow(field, speed))

    def state_at(self, field: Array | float, speed: Array | float) -> LocalState[Any]:
        """The state, in the shape of `speed`."""
        return LocalState(*self.state(field, speed))


def compile_model(
    kind: str, formulas: Sequence[Expression | None], parameters: Sequence[str]
) -> Model:
    """The programs for a kind of model, from its formulas; None stands for a table."""
    expressions = [table(PHI, 1) if formula is None else formula for formula in formulas]
    state, speed_slope = _EQUATIONS[kind](*expressions)
    rate = feature_rate(expressions, {PHI: state.dphi}, X.name if kind == "general" else "")
    flow = Flow(state.dphi, speed_slope, state.energy, state.epsilon, state.sound_squared, rate)
    symbols = [symbol(name) for name in parameters]
    definitions = {X: _SPEED**2 / 2} if kind == "general" else {}
    program = partial(write_program, (PHI, _SPEED), symbols, definitions)
    switches = switches_of(expressions)
    return Model(program(flow), program(state), program(switches) if switches else None)


#: The state, and the slope of the speed.
_Equations = tuple[LocalState[Expression], Expression]


def _motion(
    *, phi_dot: Expression, momentum: Expression, energy: Expression, force: Expression
) -> LocalState[Expression]:
    """What Friedmann's equation and the equation of motion give, if c_s = 1. `force` is P_phi."""
    hubble = sqrt(energy / 3)
    dphi, push = phi_dot / hubble, force / hubble - 3 * momentum
    epsilon = 1.5 * momentum * phi_dot / energy
    friction, eta = 6 * epsilon * hubble / dphi, 2 * push / momentum + 2 * epsilon
    return LocalState(dphi, energy, epsilon, ONE, push, friction, eta, ZERO, ZERO)


def _canonical(potential: Expression) -> _Equations:
    """P = X - V."""
    energy, force = _SPEED**2 / 2 + potential, -potential.derivative(PHI)
    motion = _motion(phi_dot=_SPEED, momentum=_SPEED, energy=energy, force=force)
    return motion, motion.push


def _dbi(potential: Expression, f: Expression) -> _Equations:
    """P = (1 - sqrt(1 - 2 f X)) / f - V, for which 1 / c_s^2 = gamma^2 = 1 + f p^2."""
    p, f_phi = _SPEED, f.derivative(PHI)
    gamma_squared = 1 + f * p**2
    gamma = sqrt(gamma_squared)
    kinetic = p**2 / (gamma + 1)  # This is (gamma - 1) / f, without the cancellation.
    force = f_phi * kinetic**2 / (2 * gamma) - potential.derivative(PHI)
    motion = _motion(phi_dot=p / gamma, momentum=p, energy=kinetic + potential, force=force)
    epsilon_s = -p * (f_phi * motion.dphi * p / 2 + f * motion.push) / gamma_squared
    return motion._replace(
        sound_squared=1 / gamma_squared,
        eta=2 * motion.push / p + epsilon_s + 2 * motion.epsilon,
        epsilon_s=epsilon_s,
        lambda_over_sigma=f * p**2 / 2,
    ), motion.push


def _general(lagrangian: Expression) -> _Equations:
    """Any P(X, phi)."""
    p_x = lagrangian.derivative(X)
    p_xx = p_x.derivative(X)
    inertia = p_x + 2 * X * p_xx  # This is dp / d(dphi/dt).
    momentum, energy, force = p_x * _SPEED, 2 * X * p_x - lagrangian, lagrangian.derivative(PHI)
    motion = _motion(phi_dot=_SPEED, momentum=momentum, energy=energy, force=force)
    speed_slope = (motion.push - p_x.derivative(PHI) * _SPEED * motion.dphi) / inertia

    def log_slope(quantity: Expression) -> Expression:
        by_x = quantity.derivative(X) * (_SPEED * speed_slope)
        return (by_x + quantity.derivative(PHI) * motion.dphi) / quantity

    return motion._replace(
        sound_squared=p_x / inertia,
        eta=motion.push / momentum + speed_slope / _SPEED + 2 * motion.epsilon,
        epsilon_s=(log_slope(p_x) - log_slope(inertia)) / 2,
        lambda_over_sigma=X * (p_xx + 2 * X * p_xx.derivative(X) / 3) / inertia,
    ), speed_slope


_EQUATIONS: dict[str, Callable[..., _Equations]] = {
    "canonical": _canonical,
    "dbi": _dbi,
    "general": _general,
}


@dataclass(frozen=True, eq=False)
class OneFieldPath(Trajectory[Model]):
    """The path of one field, whose state is (field, speed)."""

    @property
    def field(self) -> Array:
        """The field at the points."""
        return self.states[..., 0]

    @property
    def speed(self) -> Array:
        """The speed at the points."""
        return self.states[..., 1]

    @property
    def phi(self) -> Array:
        """The field's own value at the points."""
        return self.field + self.model.origin

    @cached_property
    def state(self) -> LocalState[Array]:
        """The state at the points."""
        if not self.field.size:
            return LocalState(*[self.field] * len(LocalState._fields))
        return self.model.state_at(self.field, self.speed)

    @cached_property
    def turning(self) -> NDArray[np.intp]:
        """The panels in which the field is at rest."""
        return ((self.speed.min(axis=1) <= 0) & (self.speed.max(axis=1) >= 0)).nonzero()[0]

    @property
    def energy(self) -> Array:
        """The energy density at the points."""
        return self.state.energy

    @property
    def epsilon(self) -> Array:
        """Epsilon at the points."""
        return self.state.epsilon

    def place(self, state: Array) -> str:
        """Where a state is, in words."""
        return f"phi = {state[0] + self.model.origin:.6g}"

    def _flow(self) -> tuple[Program, int]:
        return self.model.flow, 0

    def slopes(self, states: Array) -> Array:
        """dphi/dN, at rows of states."""
        return self.model.state_at(*states.T).dphi[:, None]

    def _review(self, states: Array) -> None:
        """Raise `RoundingShows` if the acceleration is noisy along a stretch of path.

        Terms that cancel, as on the plateau of a quotient or at an inflection point, leave noise in
        the force. The error control would take that noise for features of the model.
        """
        if not (model := self.model).can_extend:
            return
        stride, slowest = 1 + len(states) // _POINTS_CHECKED, abs(states[:, 1]).argmin()
        field, speed = states.take([*range(0, len(states), stride), slowest], axis=0).T
        flow = model.flow_at(field, speed)
        # The next number after phi shows what the rounding of phi itself does.
        exact = model.exact.flow_at(np.nextafter(field, np.inf), speed).speed_slope
        # A fast feature has short panels anyway, in which noise has less time to act.
        allowed = _MOST_NOISE * (3 * abs(speed) + abs(exact)) * np.maximum(1, flow.feature_rate)
        if (abs(flow.speed_slope - exact) > allowed).any():
            raise RoundingShows
