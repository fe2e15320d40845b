"""The cubic action of several fields in the flat gauge, and the second-order part of zeta.

The action is that of Elliston, Seery & Tavakol (arXiv:1208.6011), with the lapse alpha = v.Q / 2
and the shift's divergence theta = (v'.Q - v.P) / 2 as legs of their own. With subscripts for the
three sides, D = k2.k3, and the tensors of geometry.py, the Lagrangian is a^3 H times

    alpha1 alpha2 [(3 - epsilon) alpha3 + v'.Q3 + 2 theta3 D / k3^2]
    + alpha1 theta2 theta3 [1 - D^2 / (k2 k3)^2] / 2
    - alpha1 P2.P3 / 2  -  P1.Q2 theta3 D / k3^2  +  alpha1 Q2.Q3 D / (2 a^2 H^2)
    - alpha1 (U_IJ + R_IJ) Q2^I Q3^J / 2  +  W_IJM Q1^I Q2^J Q3^M / 6
    + (2/3) R_IJL Q1^I Q2^J P3^L.

At a kink of the potential, U_IJ and U_IJM add the impulses of junctions.py.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from ...inin.dynamics import FinalTerm, Vertex, dot_product
from ...shapes.coefficients import ONE, Monomials
from ...support.wavenumbers import Array
from .coordinates import Coordinates
from .geometry import Cubic, Geometry
from .junctions import Junction

FINAL_NAME = "second-order zeta"
_SHARED = 7  # the first families hold no derivative of V or G, and are the same in any variables

# [1 - D^2 / (k2 k3)^2] / 2, multiplied out.
_HALF_SINE_SQUARED: Monomials = (
    (1 / 4, (0, 0, 0)),
    (1 / 4, (2, 0, -2)),
    (1 / 4, (2, -2, 0)),
    (-1 / 8, (0, 2, -2)),
    (-1 / 8, (0, -2, 2)),
    (-1 / 8, (4, -2, -2)),
)


@dataclass(frozen=True)
class _Family:
    """The components of one term.

    `size` gives them, along a last axis, from (geometry, cubic, a H). `impulse` gives their
    integrals across a kink.
    """

    name: str
    legs: list[tuple[int, int, int]]
    momenta: Monomials
    size: Callable[[Geometry, Cubic, Array], Array | float]
    impulse: Callable[[Junction], Array | float] = lambda _: 0.0


@cache
def _families(n: int, curved: bool, kinked: bool) -> list[_Family]:
    """The legs are numbered Q, P, alpha, theta.

    A symmetric tensor is summed over one order only.
    """
    fields, alpha, theta = range(n), 2 * n, 2 * n + 1
    pairs, triples = (list(combinations_with_replacement(fields, rank)) for rank in (2, 3))
    i, j = np.transpose(pairs)
    pair_orders = np.where(i == j, 1, 2)
    triple_orders = np.array([(1, 3, 6)[len(set(triple)) - 1] for triple in triples])
    in_triples = (slice(None), *np.transpose(triples))
    families = [
        _Family("lapse", [(alpha,) * 3], ONE, lambda g, *_: 3 - g.epsilon[:, None]),
        _Family("lapse", [(alpha, alpha, q) for q in fields], ONE, lambda g, *_: g.acceleration),
        _Family("shift", [(alpha, alpha, theta)], dot_product(2, p3=-2), lambda *_: 1.0),
        _Family("shift", [(alpha, theta, theta)], _HALF_SINE_SQUARED, lambda *_: 1.0),
        _Family(
            "shift", [(n + q, q, theta) for q in fields], dot_product(-1, p3=-2), lambda *_: 1.0
        ),
        _Family("lapse", [(alpha, n + q, n + q) for q in fields], ONE, lambda *_: -0.5),
        _Family(
            "lapse",
            [(alpha, q, q) for q in fields],
            dot_product(0.5),
            lambda g, _, expansion: expansion[:, None] ** -2,
        ),
        _Family(
            "lapse",
            [(alpha, q, r) for q, r in pairs],
            ONE,
            lambda g, *_: -(g.hessian + g.tide)[:, i, j] * pair_orders / 2,
            lambda kink: -kink.mass[i, j] * pair_orders / 2,
        ),
        _Family(
            "potential",
            [(q, r, s) for q, r, s in triples],
            ONE,
            lambda g, cubic, _: cubic.potential[in_triples] * triple_orders / 6,
            lambda kink: -kink.cubic[in_triples[1:]] * triple_orders / 6,
        ),
    ]

    def curvature(_: Geometry, cubic: Cubic, __: Array) -> Array:
        assert cubic.curvature is not None
        components = cubic.curvature[:, i, j] * pair_orders[:, None]
        return 2 / 3 * components.reshape(len(components), -1)

    def mixed(kink: Junction) -> Array:
        return -(kink.mixed[i, j] * pair_orders[:, None]).ravel() / 6

    legs = [(q, r, n + s) for q, r in pairs for s in fields]
    if curved:
        families.append(_Family("curvature", legs, ONE, curvature))
    if kinked:
        families.append(_Family("potential", legs, ONE, lambda *_: 0.0, mixed))
    return families


@cache
def vertices_of(n: int, curved: bool, kinked: bool) -> tuple[Vertex, ...]:
    """Every component of every term."""
    families = _families(n, curved, kinked)
    return tuple(Vertex(each.name, legs, each.momenta) for each in families for legs in each.legs)


def couplings_of(geometry: Geometry, a: Array, kinked: bool) -> Array:
    """The coupling of each of those, along the first axis.

    The Hamiltonian is minus the Lagrangian.
    """
    cubic, expansion = geometry.cubic(), a * geometry.hubble
    sizes = [
        np.broadcast_to(each.size(geometry, cubic, expansion), (len(a), len(each.legs)))
        for each in _families(geometry.v.shape[1], cubic.curvature is not None, kinked)
    ]
    return -(a**2) * expansion * np.hstack(sizes).T


def impulses_of(kink: Junction, curved: bool, volume: float) -> Array:
    """The integral of each coupling across a kink, at which a^3 H = `volume`."""
    families = _families(len(kink.mass), curved, True)
    return -volume * np.hstack([np.broadcast_to(f.impulse(kink), len(f.legs)) for f in families])


@cache
def _coordinate_terms(curved: bool) -> list[tuple[str, str, Monomials]]:
    """The terms of coordinates.py that the covariant ones do not share: name, legs and momenta."""
    terms = [("lapse", "aQQ", ONE), ("potential", "QQQ", ONE)]
    if curved:
        terms += [("lapse", "aRQ", ONE), ("shift", "QQt", dot_product(-1, p3=-2))]
        terms += [("curvature", legs, ONE) for legs in ("RRQ", "RQQ")]
        terms.append(("curvature", "QQQ", dot_product(0.5)))
    return terms


@cache
def coordinate_vertices(n: int, curved: bool) -> tuple[Vertex, ...]:
    """Every component of the action in the fields' coordinates. R is numbered as P is."""
    numbers = {"Q": range(n), "R": range(n, 2 * n), "a": [2 * n], "t": [2 * n + 1]}
    shared = [
        (f.name, legs, f.momenta) for f in _families(n, False, False)[:_SHARED] for legs in f.legs
    ]
    own = [
        (name, legs, momenta)
        for name, kinds, momenta in _coordinate_terms(curved)
        for legs in product(*(numbers[kind] for kind in kinds))
    ]
    return tuple(Vertex(*each) for each in shared + own)


def coordinate_couplings(here: Coordinates, a: Array) -> Array:
    """The coupling of each of those, along the first axis."""
    (d_b, third), expansion = here.third(), a * here.hubble
    n, cubic = here.v.shape[1], Cubic(third, None)
    sizes = [
        np.broadcast_to(each.size(here, cubic, expansion), (len(a), len(each.legs)))
        for each in _families(n, False, False)[:_SHARED]
    ]
    sizes += [(here.second - 2 * here.kinetic_second) / 2, third / 6]
    if here.is_curved:
        gradient = np.moveaxis(here.d_metric, 3, 1) / expansion[:, None, None, None] ** 2
        sizes += [-here.b, here.b.mT, here.d_metric / 2, d_b / 2, gradient]
    return -(a**2) * expansion * np.hstack([each.reshape(len(a), -1) for each in sizes]).T


@cache
def _final_vertices(n: int) -> tuple[Vertex, ...]:
    """The legs are numbered Q, P, alpha, theta, and then 1, zeta, v.P."""
    theta, one, zeta, v_dot_p = range(2 * n + 1, 2 * n + 5)
    name, share = FINAL_NAME, ((0.5, (0, 0, 0)), (0.5, (-2, 2, 0)), (-0.5, (-2, 0, 2)))
    return (
        Vertex(name, (one, zeta, zeta), ONE),
        Vertex(name, (one, zeta, v_dot_p), ONE),
        Vertex(name, (one, theta, zeta), share),
        *(Vertex(name, (one, q, n + q), share) for q in range(n)),
    )


def final_term(k: Array, legs: Array, v: Array, acceleration: Array, v_dot_p: Array) -> FinalTerm:
    """What zeta's quadratic part adds, from the real parts of the legs at the readout.

    Zeta is the extra e-folds from a flat slice to a comoving one, where no energy flows. Outside
    the horizon its quadratic part adds to B, for each of the 6 orders of the sides,

        -[(v.v') zeta2 zeta3 / 2 + zeta2 v.P3 + (theta2 zeta3 + Q2.P3 / 2) (D + k2^2) / k1^2] / eps.

    Theta dies away except in ultra-slow roll. Without it, slices of uniform density give the same.
    """
    n, speed_squared = len(v), v @ v
    own = [k**2, -v @ legs[:n] / speed_squared, v_dot_p]
    couplings = -np.array([v @ acceleration / 2, 1, 1, *np.full(n, 0.5)]) / speed_squared
    return FinalTerm(_final_vertices(n), couplings, np.vstack([legs, own]))
