"""Differentiates the formulas of n fields, whose Lagrangian is -G_IJ dphi^I dphi^J / 2 - V.

The metric is never inverted here, and no tensor of more than three indices is formed. The curvature
enters only along the path, so the programs take its velocity u = dphi/dN as an input, and contract
with it before they differentiate. geometry.py puts the pieces together.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from ...formulas.expression import ONE, ZERO, Expression, apply, feature_rate, symbol, walk
from ...formulas.program import Program, write_program
from ...support.wavenumbers import Array
from ..kinks import switches_of

MAX_FIELDS = 16

Matrix = Sequence[Sequence[Expression]]
_Tensor = dict[tuple[int, ...], Expression]


@dataclass(frozen=True, eq=False)
class FieldsModel:
    """The programs of a model. What follows a semicolon is left out if the metric is the identity.

    Gamma_PIJ is the Christoffel symbol of the first kind, C_PI = Gamma_PIK u^K, B_IJ = u^K
    Gamma_KIJ, and T_IJ = d_J (B_IL u^L) - u^L d_L B_IJ. A derivative d_M holds u and b fixed, and
    comes last.

    Each atan2 is an *angle*, which is continued along the path. So a state ends with the angles,
    and all programs but `angles` take them as their last inputs.
    """

    names: tuple[str, ...]
    curved: bool
    flow: Program  # of (phi, u): V, the feature rate, dV; G, C; and then u.d of each angle
    second: Program  # of (phi, u): V, dV, ddV; Gamma, T
    third: Program  # of (phi, u, b): dddV; dB, dC, d (T_IJ + b^P Gamma_PIJ)
    metric: Program  # of phi: the coupling F, and G with both triangles as they were typed
    kinetic: Program | None  # of (phi, u), if curved: two and three derivatives of G u u / 2
    angles: Program | None  # of phi: their principal values
    switch_count: int
    # Of phi: each switch with its gradient; G and two of its derivatives, if it has a switch.
    switches: Program | None

    def bind(self, values: Sequence[float]) -> "FieldsModel":
        """The model with these parameter values."""
        programs = {name: each for name, each in vars(self).items() if isinstance(each, Program)}
        bound: dict[str, Any] = {name: each.bind(values) for name, each in programs.items()}
        return replace(self, **bound)

    def state_from(
        self, phi: Array, velocity: Array, frame: Array, near: Array | None = None
    ) -> Array:
        """The state that fortran/fields_motion.f90 defines.

        Its angles are the principal ones, or else continue those of a state that is `near`.
        """
        angles = self.angles(*phi[:, None])[:, 0] if self.angles else np.zeros(0)
        if near is not None:
            angles = np.unwrap([near[len(near) - len(angles) :], angles], axis=0)[1]
        return np.concatenate([phi, velocity, frame.ravel() if self.curved else [], angles])

    def frames_in(self, states: Array) -> Array:
        """At rows of states, [:, a, I] is the coordinate component I of the frame's vector a."""
        n = len(self.names)
        return states[:, 2 * n : 2 * n + n**2].reshape(-1, n, n)

    def in_coordinates(self, states: Array) -> Array:
        """States as fortran/stiff_motion.f90 takes them, with dphi/dt and no frame."""
        if not self.curved:
            return states
        n, rows = len(self.names), states.reshape(-1, states.shape[-1])
        velocity = np.einsum("xai,xa->xi", self.frames_in(rows), rows[:, n : 2 * n])
        plain = np.hstack([rows[:, :n], velocity, rows[:, 2 * n + n**2 :]])
        return plain.reshape(*states.shape[:-1], -1)

    def aligned(self, plain: Array) -> Array:
        """The inverse. The frame is the coordinates' own, made orthonormal, and is not parallel."""
        if not self.curved:
            return plain
        n, rows = len(self.names), plain.reshape(-1, plain.shape[-1])
        states = np.insert(rows, [2 * n] * n**2, 0.0, axis=1)
        if len(rows):
            lower = np.linalg.cholesky(self.run(self.metric, states)[1:].T.reshape(-1, n, n))
            states[:, n : 2 * n] = np.einsum("xia,xi->xa", lower, rows[:, n : 2 * n])
            states[:, 2 * n : 2 * n + n**2] = np.linalg.inv(lower).reshape(len(rows), -1)
        return states.reshape(*plain.shape[:-1], states.shape[-1])

    def run(self, program: Program, states: Array, *vectors: Array) -> Array:
        """A program's outputs, along a first axis, at some states and with its other inputs."""
        n, rows = len(self.names), np.moveaxis(states, -1, 0)
        others = (row for vector in vectors for row in np.moveaxis(vector, -1, 0))
        return program(*rows[:n], *others, *rows[2 * n + n**2 * self.curved :])

    def switches_at(self, states: Array) -> tuple[Array, Array, Array]:
        """The switches, their gradients and the rest of `switches`, with the states' axes last."""
        assert self.switches is not None
        values, size = self.run(self.switches, states), len(self.names) + 1
        each = values[: self.switch_count * size].reshape(-1, size, *states.shape[:-1])
        return each[:, 0], each[:, 1:], values[self.switch_count * size :]


def compile_fields(
    names: Sequence[str],
    potential: Expression,
    metric: Matrix | None,
    coupling: Expression | None,
    parameters: Sequence[str],
    carried: Mapping[Expression, Expression] | None = None,
) -> FieldsModel:
    """The programs for some fields.

    With a `coupling` F in F R / 2, the rest is in the Jordan frame. `carried` has the slopes of
    symbols that stand for functions of the first field. A state ends with those, as with angles.
    """
    phi, every = [symbol(name) for name in names], range(len(names))
    # No parameter can have these names.
    u, b = ([symbol(f"{vector} {i}") for i in every] for vector in ("velocity", "vector"))
    identity = [[ONE if i == j else ZERO for j in every] for i in every]
    typed = identity if metric is None else [list(row) for row in metric]
    if coupling is not None:
        potential, typed = _einstein_frame(phi, potential, typed, coupling)
    curved, along = typed != identity, carried or {}

    def d(quantity: Expression, *indices: int) -> Expression:
        for index in sorted(indices):  # in one order, so that equal derivatives are one node
            chain = (
                quantity.derivative(each) * slope for each, slope in along.items() if not index
            )
            quantity = sum(chain, quantity.derivative(phi[index]))
        return quantity

    def tensor(rank: int, entry: Callable[..., Expression]) -> list[Expression]:
        return [entry(*indices) for indices in product(every, repeat=rank)]

    upper = tensor(2, lambda i, j: typed[min(i, j)][max(i, j)])
    rate = feature_rate([potential, *upper], dict(zip(phi, u, strict=True)))
    gradient = tensor(1, lambda i: d(potential, i))
    flow = [potential, rate, *gradient]
    second = [potential, *gradient, *tensor(2, lambda i, j: d(potential, i, j))]
    third = tensor(3, lambda i, j, m: d(potential, i, j, m))
    if curved:
        gamma, c, big_b, t, whole = _connection(typed, u, b, d)
        flow += [*upper, *tensor(2, lambda p, i: c[p, i])]
        second += tensor(3, lambda p, i, j: gamma[p, i, j]) + tensor(2, lambda i, j: t[i, j])
        energy = _dot(u, (_dot(u, upper[i * len(u) :][: len(u)]) for i in every)) / 2
        kinetic = tensor(2, partial(d, energy)) + tensor(3, partial(d, energy))
        for matrix in (big_b, c, whole):
            third += tensor(3, lambda i, j, m, each=matrix: d(each[i, j], m))

    everything = [potential, *upper]
    angles = [node for node in walk(everything) if node.operation == "atan2"]
    # Nothing integrates a path that is known, so its angles keep their principal values.
    angles = [angle for angle in angles if not (along or angle.names.isdisjoint(names))]
    guesses = [symbol(f"angle {i}") for i in range(len(angles))]
    flow += [_dot(u, (d(angle, i) for i in every)) for angle in [*angles, *along]]
    continued = {angle: _near(angle, guess) for angle, guess in zip(angles, guesses, strict=True)}

    switches = [each for each in switches_of(everything) if not each.names.isdisjoint(names)]
    about_kinks = [each for g in switches for each in (g, *(d(g, i) for i in every))]
    if switches_of(upper):
        orders = [each for rank in range(3) for each in combinations_with_replacement(every, rank)]
        about_kinks += dict.fromkeys(d(entry, *order) for entry in upper for order in orders)

    symbols = [symbol(name) for name in parameters]

    def program(inputs: list[Expression], outputs: list[Expression]) -> Program:
        return write_program([*inputs, *guesses, *along], symbols, continued, outputs)

    return FieldsModel(
        tuple(names),
        curved,
        program(phi + u, flow),
        program(phi + u, second),
        program(phi + u + b, third),
        program(phi, [ONE if coupling is None else coupling, *tensor(2, lambda i, j: typed[i][j])]),
        program(phi + u, kinetic) if curved else None,
        write_program(phi, symbols, {}, angles) if angles else None,
        len(switches),
        program(phi, about_kinks) if switches else None,
    )


def _near(angle: Expression, guess: Expression) -> Expression:
    """The branch of an atan2 that is nearest to a guess."""
    (y, x), cosine, sine = angle.operands, apply("cos", guess), apply("sin", guess)
    return guess + apply("atan", (y * cosine - x * sine) / (x * cosine + y * sine))


def _einstein_frame(
    phi: Sequence[Expression], potential: Expression, metric: Matrix, coupling: Expression
) -> tuple[Expression, list[list[Expression]]]:
    """V / F^2 and G_IJ / F + (3/2) F_I F_J / F^2, from rescaling spacetime's metric by F."""
    log_slopes = [coupling.derivative(field) / coupling for field in phi]
    rows = [
        [
            entry / coupling + 1.5 * (first * second)
            for entry, second in zip(row, log_slopes, strict=True)
        ]
        for row, first in zip(metric, log_slopes, strict=True)
    ]
    return potential / coupling**2, rows


def _connection(
    metric: Matrix, u: Sequence[Expression], b: Sequence[Expression], d: Callable[..., Expression]
) -> tuple[_Tensor, ...]:
    """Gamma, C, B and T as `FieldsModel` defines them, and T_IJ + b^P Gamma_PIJ."""
    every = range(len(u))

    def slope(i: int, j: int, m: int) -> Expression:
        return d(metric[min(i, j)][max(i, j)], m)

    def symmetric(entry: Callable[[int, int], Expression]) -> _Tensor:
        upper: _Tensor = {(i, j): entry(i, j) for i in every for j in every if i <= j}
        return upper | {(j, i): value for (i, j), value in upper.items()}

    def christoffel(p: int) -> _Tensor:
        return symmetric(lambda i, j: (slope(p, i, j) + slope(p, j, i) - slope(i, j, p)) / 2)

    gamma = {(p, *ij): value for p in every for ij, value in christoffel(p).items()}
    c: _Tensor = {(p, i): _dot(u, (gamma[p, i, k] for k in every)) for p in every for i in every}
    big_b = symmetric(lambda i, j: _dot(u, (gamma[k, i, j] for k in every)))
    along = [_dot(u, (big_b[i, k] for k in every)) for i in every]
    t = symmetric(lambda i, j: d(along[i], j) - _dot(u, (d(big_b[i, j], k) for k in every)))
    whole = symmetric(lambda i, j: t[i, j] + _dot(b, (gamma[p, i, j] for p in every)))
    return gamma, c, big_b, t, whole


def _dot(vector: Sequence[Expression], others: Iterable[Expression]) -> Expression:
    return sum((first * second for first, second in zip(vector, others, strict=True)), ZERO)
