"""The covariant quantities along the path, as components in its parallel, orthonormal frame.

In that frame covariant derivatives in time are plain ones. With a prime for d/dN, and the covariant
derivatives of V over H^2 written U_I, U_IJ and U_IJK, the background equations are

    v = phi',    epsilon = v.v / 2,    H^2 = V / (3 - epsilon),    v' = -(3 - epsilon) v - U_I.

The curvature of field space, positive on a sphere, enters as R_IJL = v^K R_KIJL and R_IJ = R_IJL
v^L. Every array has the points along its first axis.
"""

from functools import cached_property
from itertools import permutations
from typing import NamedTuple, TypeVar

import numpy as np

from ...support.wavenumbers import Array
from .model import FieldsModel

_MOST_NUMBERS = 1 << 18  # in one tensor of three indices at a time


class Cubic(NamedTuple):
    """The tensors that only the cubic action needs."""

    potential: Array  # W_IJM = v^K v^L D_M R_KIJL - U_IJM, symmetrised
    curvature: Array | None  # R_IJL, symmetrised in I and J; None in flat space


class Geometry:
    """At rows of states, which fortran/fields_motion.f90 defines."""

    def __init__(self, model: FieldsModel, states: Array) -> None:
        self._model, self.states, n = model, states, len(model.names)
        self.phi, velocity = states[:, :n], states[:, n : 2 * n]
        self._frame = model.frames_in(states) if model.curved else None
        per_time = self.in_coordinates(velocity)
        # The program's curvature terms are quadratic in the velocity, so they too go over H^2.
        values = model.run(model.second, states, per_time).T
        self.hubble = np.sqrt((np.vecdot(velocity, velocity) / 2 + values[:, 0]) / 3)
        self.v, self.dphi = velocity / self.hubble[:, None], per_time / self.hubble[:, None]
        self.epsilon = np.vecdot(self.v, self.v) / 2
        self._values = np.split(values, np.cumsum([1, n, n**2, n**3]), axis=1)[1:]

    @cached_property
    def force(self) -> Array:
        """U_I."""
        return self.in_frame(self._values[0] / self.hubble[:, None] ** 2, 1)

    @cached_property
    def acceleration(self) -> Array:
        """The slope v'."""
        return -(3 - self.epsilon[:, None]) * self.v - self.force

    @cached_property
    def hessian(self) -> Array:
        """U_IJ."""
        if self._frame is None:
            return self.plain_hessian
        return self.plain_hessian - np.einsum("xpij,xp->xij", self._gamma, self.force)

    @cached_property
    def tide(self) -> Array:
        """R_IJ."""
        if self._frame is None:
            return np.zeros_like(self.hessian)
        plain = self.in_frame(self._values[3] / self.hubble[:, None] ** 2, 2)
        return plain + np.einsum("xpij,xp->xij", self._gamma, self._swerve) - self._c.mT @ self._c

    @property
    def mass(self) -> Array:
        """M_IJ of the mode equation, Q'' + (3 - epsilon) Q' + (k / aH)^2 Q + M Q = 0."""
        return self.hessian - self.tide + self.gravity

    @property
    def gravity(self) -> Array:
        """The part of M_IJ that comes from the perturbed metric of spacetime."""
        pulled = (3 - self.epsilon[:, None]) * self.v / 2 + self.force
        half = pulled[:, :, None] * self.v[:, None]
        return half + half.mT

    def cubic(self) -> Cubic:
        """W_IJM and R_IJL."""
        n, over_h2 = self.v.shape[1], self.hubble[:, None] ** -2
        # One vector b serves the second derivatives of Gamma in both D_M R_IJ and U_IJM.
        pull = self.force if self._frame is None else self.force + self._swerve
        values = self._model.run(
            self._model.third, self.states, self.dphi, self.in_coordinates(pull)
        ).T
        total = -values[:, : n**3] * over_h2
        if self._frame is None:
            return Cubic(total.reshape(-1, n, n, n), None)

        _, d_b, d_c, d_whole = np.split(values, 4, axis=1)
        total, d_b, d_c = (self.in_frame(each, 3) for each in (total + d_whole, d_b, d_c))
        gamma, c = self._gamma, self._c
        riemann = d_b.swapaxes(2, 3) + _on_first(gamma, c)
        riemann = riemann - riemann.swapaxes(2, 3)

        # The rest comes from differentiating products of Gamma, and from making d_M covariant.
        d_metric = gamma + gamma.swapaxes(1, 2)
        with_gamma = (
            np.einsum("xpjm,xj->xpm", d_c, self.v)
            + self.plain_hessian
            - np.einsum("xpqm,xq->xpm", d_metric, pull)
            - 2 * (self.tide - self.hessian)
        )
        with_c = _on_first(d_metric, c) - 2 * d_c - 2 * np.moveaxis(riemann, 3, 1)
        total = total + _on_first(gamma, with_gamma) + _on_first(with_c, c)
        symmetrised = np.mean([total.transpose(0, *order) for order in permutations((1, 2, 3))], 0)
        return Cubic(symmetrised, (riemann + riemann.swapaxes(1, 2)) / 2)

    @cached_property
    def plain_hessian(self) -> Array:
        """U_IJ with plain derivatives, which differs by the force times the connection."""
        return self.in_frame(self._values[1] / self.hubble[:, None] ** 2, 2)

    @cached_property
    def _gamma(self) -> Array:
        return self.in_frame(self._values[2], 3)

    @cached_property
    def _c(self) -> Array:
        return np.einsum("xpij,xj->xpi", self._gamma, self.v)

    @cached_property
    def _swerve(self) -> Array:
        """Gamma_PIJ v^I v^J."""
        return np.einsum("xpi,xi->xp", self._c, self.v)

    def in_coordinates(self, vector: Array) -> Array:
        """The coordinate components of vectors, from those in the frame."""
        return vector if self._frame is None else np.einsum("xai,xa->xi", self._frame, vector)

    def in_frame(self, rows: Array, rank: int) -> Array:
        """A tensor with lower indices, from rows of its coordinate components."""
        n = self.v.shape[1]
        if self._frame is not None:
            for _ in range(rank):
                rows = self._frame @ rows.reshape(len(rows), -1, n).mT
        return rows.reshape(len(rows), *(n,) * rank)


def _on_first(tensor: Array, matrix: Array) -> Array:
    """The sum over p of tensor[p, i, j] matrix[p, m], indexed [i, j, m]."""
    return (tensor.reshape(*tensor.shape[:2], -1).mT @ matrix).reshape(tensor.shape)


Kind = TypeVar("Kind", bound=Geometry)


def in_pieces(model: FieldsModel, states: Array, kind: type[Kind]) -> list[Kind]:
    """The geometry at rows of states, in pieces that keep the memory small."""
    rows = max(1, _MOST_NUMBERS // len(model.names) ** 3)
    return [kind(model, states[low : low + rows]) for low in range(0, len(states), rows)]
