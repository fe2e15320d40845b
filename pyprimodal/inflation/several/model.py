"""Differentiates the formulas of n fields, whose Lagrangian is -G_IJ dphi^I dphi^J / 2 - V.

The metric is never inverted here, and no tensor of more than three indices is formed. The curvature
enters only along the path, so the programs take its velocity u = dphi/dN as an input, and contract
with it before they differentiate. geometry.py puts the pieces together.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

from ...support.compiler import write_program
from ...support.expression import ONE, ZERO, Expression, symbol
from ...support.program import Program
from ..feature_rate import feature_rate

MAX_FIELDS = 16

Matrix = Sequence[Sequence[Expression]]


@dataclass(frozen=True, eq=False)
class FieldsModel:
    """The programs of a model. What follows a semicolon is left out if the metric is the identity.

    Gamma_PIJ is the Christoffel symbol of the first kind, C_PI = Gamma_PIK u^K, B_IJ = u^K
    Gamma_KIJ, and T_IJ = d_J (B_IL u^L) - u^L d_L B_IJ. A derivative d_M holds u and b fixed, and
    comes last.
    """

    names: tuple[str, ...]
    curved: bool
    flow: Program  # of (phi, u): V, the feature rate, dV; G, C
    second: Program  # of (phi, u): V, dV, ddV; Gamma, T
    third: Program  # of (phi, u, b): dddV; dB, dC, d (T_IJ + b^P Gamma_PIJ)
    metric: Program  # of phi: the coupling F, and G with both triangles as they were typed

    def bind(self, values: Sequence[float]) -> "FieldsModel":
        """The model with these parameter values."""
        programs = ("flow", "second", "third", "metric")
        return replace(self, **{name: getattr(self, name).bind(values) for name in programs})


def compile_fields(
    names: Sequence[str],
    potential: Expression,
    metric: Matrix | None,
    coupling: Expression | None,
    parameters: Sequence[str],
) -> FieldsModel:
    """The programs for some fields.

    With a `coupling` F in F R / 2, the rest is in the Jordan frame.
    """
    phi, every = [symbol(name) for name in names], range(len(names))
    # No parameter can have these names.
    u, b = ([symbol(f"{vector} {i}") for i in every] for vector in ("velocity", "vector"))
    identity = [[ONE if i == j else ZERO for j in every] for i in every]
    typed = identity if metric is None else [list(row) for row in metric]
    if coupling is not None:
        potential, typed = _einstein_frame(phi, potential, typed, coupling)
    curved = typed != identity

    def d(quantity: Expression, *indices: int) -> Expression:
        for index in sorted(indices):  # in one order, so that equal derivatives are one node
            quantity = quantity.derivative(phi[index])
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
        parts = _Connection(typed, u, b, d)
        flow += [*upper, *tensor(2, lambda p, i: parts.c[p, i])]
        second += tensor(3, lambda p, i, j: parts.gamma[p, i, j]) + tensor(
            2, lambda i, j: parts.t[i, j]
        )
        for matrix in (parts.b, parts.c, parts.whole):
            third += tensor(3, lambda i, j, m, each=matrix: d(each[i, j], m))

    def program(inputs: list[Expression], outputs: list[Expression]) -> Program:
        return write_program(inputs, [symbol(name) for name in parameters], {}, outputs)

    return FieldsModel(
        tuple(names),
        curved,
        program(phi + u, flow),
        program(phi + u, second),
        program(phi + u + b, third),
        program(phi, [ONE if coupling is None else coupling, *tensor(2, lambda i, j: typed[i][j])]),
    )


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


class _Connection:
    """Gamma, and its contractions C, B and T that `FieldsModel` defines."""

    def __init__(
        self,
        metric: Matrix,
        u: Sequence[Expression],
        b: Sequence[Expression],
        d: Callable[..., Expression],
    ) -> None:
        every = range(len(u))

        def slope(i: int, j: int, m: int) -> Expression:
            return d(metric[min(i, j)][max(i, j)], m)

        def symmetric(entry: Callable[[int, int], Expression]) -> dict[tuple[int, int], Expression]:
            upper = {(i, j): entry(i, j) for i in every for j in every if i <= j}
            return upper | {(j, i): value for (i, j), value in upper.items()}

        def christoffel(p: int) -> dict[tuple[int, int], Expression]:
            return symmetric(lambda i, j: (slope(p, i, j) + slope(p, j, i) - slope(i, j, p)) / 2)

        self.gamma = {(p, *ij): value for p in every for ij, value in christoffel(p).items()}
        self.c = {
            (p, i): _dot(u, (self.gamma[p, i, k] for k in every)) for p in every for i in every
        }
        self.b = symmetric(lambda i, j: _dot(u, (self.gamma[k, i, j] for k in every)))
        along = [_dot(u, (self.b[i, k] for k in every)) for i in every]
        self.t = symmetric(
            lambda i, j: d(along[i], j) - _dot(u, (d(self.b[i, j], k) for k in every))
        )
        self.whole = symmetric(
            lambda i, j: self.t[i, j] + _dot(b, (self.gamma[p, i, j] for p in every))
        )


def _dot(vector: Sequence[Expression], others: Iterable[Expression]) -> Expression:
    return sum((first * second for first, second in zip(vector, others, strict=True)), ZERO)
