"""The action for perturbations of the fields' own coordinates, which suits heavy fields.

A covariant perturbation leaves a curved valley at second order, so its vertices are larger than the
answer by the square of the turn rate. A change q of the coordinates does not, if the valley runs
along one of them. With T = G_IJ phi'^I phi'^J / 2, a comma for plain derivatives, and Q and R for
the components of q and q' in the frame of `FieldsModel.aligned`, the orders of T - U are

    second:  R.R / 2 + R.B.Q + (T - U),_KL Q^K Q^L / 2,          B_IK = G_IJ,K v^J,
    third:   G_IJ,K R^I R^J Q^K / 2 + B_IK,L R^I Q^K Q^L / 2 + (T - U),_KLM Q^K Q^L Q^M / 6.

Gravity adds the same terms as in vertices.py. The momentum Pi = R + B Q takes the place of P.
"""

from functools import cached_property

import numpy as np

from ...support.wavenumbers import Array
from .geometry import Geometry


class Coordinates(Geometry):
    """At rows of aligned states. Every array has the points along its first axis."""

    @property
    def is_curved(self) -> bool:
        """Whether the metric is anything but the identity."""
        return self._model.curved

    @cached_property
    def d_metric(self) -> Array:
        """G_IJ,K."""
        if not self.is_curved:
            return np.zeros(self.hessian.shape + self.v.shape[1:])
        return self._gamma + self._gamma.swapaxes(1, 2)

    @cached_property
    def b(self) -> Array:
        """B_IK."""
        return np.einsum("xijk,xj->xik", self.d_metric, self.v)

    @cached_property
    def second(self) -> Array:
        """(T - U),_KL."""
        return self._kinetic[0] - self.plain_hessian

    @property
    def kinetic_second(self) -> Array | float:
        """T,_KL. The lapse multiplies T + U, where the rest of the action has T - U."""
        return self._kinetic[0]

    def third(self) -> tuple[Array, Array]:
        """B_IK,L and (T - U),_KLM."""
        n, model = self.v.shape[1], self._model
        values = model.run(model.third, self.states, self.dphi, 0 * self.dphi).T
        potential = self.in_frame(values[:, : n**3] / self.hubble[:, None] ** 2, 3)
        if not model.curved:
            return 0 * potential, -potential
        _, d_b, d_c, _ = np.split(values, 4, axis=1)
        return self.in_frame(d_b + d_c, 3), self._kinetic[1] - potential

    @cached_property
    def equation(self) -> tuple[Array, Array]:
        """C and M of fortran/heavy_stepper.f90. The frame stretches as Q' = R + X Q."""
        change = np.einsum("xijk,xk->xij", self.d_metric, self.v)
        x = np.triu(change) - change * np.eye(self.v.shape[1]) / 2
        stretched = (self.b - x / 2).mT @ x
        return self.b - x, self.gravity - self.second + stretched + stretched.mT

    @cached_property
    def _kinetic(self) -> tuple[Array | float, Array | float]:
        n, model = self.v.shape[1], self._model
        if model.kinetic is None:
            return 0.0, 0.0
        values = model.run(model.kinetic, self.states, self.dphi).T
        return self.in_frame(values[:, : n**2], 2), self.in_frame(values[:, n**2 :], 3)


def generator(
    c: Array, mass: Array, y: Array | float = 0.0, friction: Array | float = 0.0
) -> Array:
    """The matrix that gives (Q', Pi') from (Q, Pi), for a wavenumber k = y a H."""
    one = np.eye(c.shape[-1])
    stiffness = c.mT @ c + mass + np.multiply.outer(np.square(y), one)
    c, unit = (np.broadcast_to(each, stiffness.shape) for each in (c, one))
    return np.block([[-c, unit], [-stiffness, c.mT - friction * unit]])


def exponents(c: Array, mass: Array, y: Array | float = 0.0) -> Array:
    """Each mode's growth plus i times its frequency, with no expansion, from fastest to slowest."""
    values = np.linalg.eigvals(generator(c, mass, y))
    found = np.take_along_axis(values, np.argsort(-np.abs(values)), axis=-1)[..., ::2]
    return np.abs(found.real) + 1j * np.abs(found.imag)
