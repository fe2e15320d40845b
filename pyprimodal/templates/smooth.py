"""Templates for models with no feature, and the parts from which every template is built.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, checked_index, finite_number
from ..shapes.quadrature import ShapeFunction
from ..support.wavenumbers import Array, as_wavenumbers, common_shape

Template = Callable[[ArrayLike, ArrayLike, ArrayLike], Array]


def local(
    fnl: float = 1.0, A_s: float = 2.1e-9, n_s: float = 1.0, k_pivot: float = 0.05
) -> Template:
    """The local template, ``B_zeta = (6/5) fnl (P1 P2 + P1 P3 + P2 P3)`` (eq. 2.26).

    It has no factor 6, which is a misprint there.

    Parameters
    ----------
    fnl : float
        The amplitude in Planck's convention, with ``Phi = 3 zeta / 5``: at every equilateral
        triangle ``B_zeta = (18/5) fnl P_zeta^2``.
    A_s, n_s : float
        The dimensionless spectrum of zeta is ``A_s (k / k_pivot)^(n_s - 1)``.
    k_pivot : float
        In the unit of the sides.

    Returns
    -------
    callable
        The dimensionless ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. The sides broadcast.
    """
    return _with_fnl(lambda x, y, z: (x**3 + y**3 + z**3) / (3 * x * y * z), fnl, A_s, n_s, k_pivot)


def equilateral(
    fnl: float = 1.0, A_s: float = 2.1e-9, n_s: float = 1.0, k_pivot: float = 0.05
) -> Template:
    """The equilateral template (eq. 2.29). The arguments and the result are as for `local`.

    ``B_zeta = (18/5) fnl [-(P1 P2 + 2 more) - 2 (P1 P2 P3)^(2/3) + (P1^(1/3) P2^(2/3) P3 + 5
    more)]``.
    """
    return _with_fnl(_equilateral, fnl, A_s, n_s, k_pivot)


def orthogonal(
    fnl: float = 1.0, A_s: float = 2.1e-9, n_s: float = 1.0, k_pivot: float = 0.05
) -> Template:
    """Planck's orthogonal template. The arguments and the result are as for `local`.

    ``B_zeta = (18/5) fnl [-3 (P1 P2 + 2 more) - 8 (P1 P2 P3)^(2/3) + 3 (P1^(1/3) P2^(2/3) P3 + 5
    more)]``.
    """
    return _with_fnl(lambda x, y, z: 3 * _equilateral(x, y, z) - 2, fnl, A_s, n_s, k_pivot)


def constant(
    fnl: float = 1.0, A_s: float = 2.1e-9, n_s: float = 1.0, k_pivot: float = 0.05
) -> Template:
    """``B_zeta = (18/5) fnl (P1 P2 P3)^(2/3)``, whose S is constant when ``n_s = 1``.

    The arguments and the result are as for `local`.
    """
    return _with_fnl(lambda x, y, z: np.ones_like(x), fnl, A_s, n_s, k_pivot)


def eft(fnl: float = 1.0, A_s: float = 2.1e-9, n_s: float = 1.0, k_pivot: float = 0.05) -> Template:
    """The shape of the operator zeta'^3: `constant` times ``27 k1 k2 k3 / (k1 + k2 + k3)^3``.

    The arguments and the result are as for `local`.
    """
    flat = constant(fnl, A_s, n_s, k_pivot)
    return on_sorted_sides(lambda a, b, c: flat(a, b, c) * 27 * a * b * c / (a + b + c) ** 3)


def maldacena(epsilon: float, eta: float, A_s: float = 2.1e-9) -> Template:
    """Canonical slow roll, to first order in the slow-roll parameters.

    ``S = 2 pi^4 A_s^2 [(eta - epsilon) K3 + epsilon (K12 + 8 K22 / K)] / (k1 k2 k3)``, where K, K3,
    K12 and K22 sum the distinct terms ``k_i``, ``k_i^3``, ``k_i k_j^2`` and ``k_i^2 k_j^2``.
    This is eq. 2.24, with its misprints corrected.

    Parameters
    ----------
    epsilon, eta : float
        ``-d ln H / dN`` and ``d ln epsilon / dN``, as in `BackgroundState`. So ``n_s - 1 =
        -2 epsilon - eta``, and a quadratic potential has ``eta = 2 epsilon``.
    A_s : float
        The dimensionless spectrum of zeta, ``H^2 / (8 pi^2 epsilon)``.

    Returns
    -------
    callable
        The dimensionless ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. The sides broadcast.
    """
    epsilon, eta = positive("epsilon", epsilon), finite_number("eta", eta)
    amplitude = 2 * np.pi**4 * positive("A_s", A_s) ** 2

    def formula(a: Array, b: Array, c: Array) -> Array:
        pairs = (a * b) ** 2 + (a * c) ** 2 + (b * c) ** 2
        mixed = mixed_cubic(a, b, c) + 8 * pairs / (a + b + c)
        return amplitude * ((eta - epsilon) * (a**3 + b**3 + c**3) + epsilon * mixed) / (a * b * c)

    return on_sorted_sides(formula)


def dbi(c_s: float, A_s: float = 2.1e-9, running: float = 0.0, k_pivot: float = 0.05) -> Template:
    """DBI inflation, to leading order in slow roll.

    At the equilateral triangle of side `k_pivot`, ``fnl = -(35/108) (1 / c_s^2 - 1)``. This is
    eq. 2.27, and eq. 2.30 with a running, with the printed amplitude and exponent corrected.

    Parameters
    ----------
    c_s : float
        The sound speed, above 0 and at most 1.
    A_s : float
        The dimensionless spectrum of zeta, ``H^2 / (8 pi^2 epsilon c_s)``.
    running : float
        The slope ``d ln S / d ln k`` along equilateral triangles: S gains a factor
        ``(k1 k2 k3 / k_pivot^3)^(running / 3)``. A model has ``2 (n_s - 1) - 2 epsilon_s``.
    k_pivot : float
        Where `c_s` and `A_s` are quoted, in the unit of the sides.

    Returns
    -------
    callable
        The dimensionless ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. The sides broadcast.
    """
    if positive("c_s", c_s) > 1:
        raise InputError(f"c_s must be at most 1, not {c_s:g}.")
    amplitude = 2 * np.pi**4 * (positive("A_s", A_s) / c_s) ** 2 * (1 - c_s**2)
    power, pivot = finite_number("running", running) / 3, positive("k_pivot", k_pivot)

    def formula(a: Array, b: Array, c: Array) -> Array:
        # K5 + 2 K14 - 3 K23 + 2 K113 - 8 K122, regrouped so that no term outgrows the sum when
        # c is small. As it stands it would lose (a / c)^2 in precision.
        s, p, gap = a + b, a * b, (a - b) ** 2
        low_orders = gap * (s * (s * s + p) + 2 * c * (s * s + p))
        polynomial = low_orders + c * c * (
            s * (p - 3 * s * s) + c * (8 * p - 3 * s * s + c * (2 * s + c))
        )
        tilt = (p * c / pivot**3) ** power
        return amplitude * tilt * polynomial / (p * c * (s + c) ** 2)

    return on_sorted_sides(formula)


def positive(what: str, value: object) -> float:
    """`value` as a float, if it is finite and above zero."""
    number = finite_number(what, value)
    if number <= 0:
        raise InputError(f"{what} must be positive, not {number:g}.")
    return number


def power_law(A_s: float, n_s: float, k_pivot: float) -> Callable[[Array], Array]:
    """``k^3 P_zeta(k) = 2 pi^2 A_s (k / k_pivot)^(n_s - 1)``, as a function of k."""
    amplitude, pivot = 2 * np.pi**2 * positive("A_s", A_s), positive("k_pivot", k_pivot)
    index = checked_index("n_s", n_s)
    return lambda k: amplitude * (k / pivot) ** (index - 1)


def on_sorted_sides(formula: ShapeFunction) -> Template:
    """A template that checks its sides and hands them to `formula` as k1 >= k2 >= k3.

    The order makes it exactly symmetric, and lets a formula avoid cancellation when squeezed.
    """

    def shape(k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """``S = (k1 k2 k3)^2 B_zeta``, for positive sides that broadcast together."""
        a, b, c = (as_wavenumbers(k) for k in (k1, k2, k3))
        common_shape(a, b, c)
        low, high = np.minimum(a, b), np.maximum(a, b)
        middle = np.maximum(low, np.minimum(high, c))
        return np.asarray(formula(np.maximum(high, c), middle, np.minimum(low, c)))[()]

    return shape


def mixed_cubic(k1: Array, k2: Array, k3: Array) -> Array:
    """K12, the sum of ``k_i k_j^2`` over i != j."""
    return k1 * k2 * (k1 + k2) + k1 * k3 * (k1 + k3) + k2 * k3 * (k2 + k3)


def _equilateral(x: Array, y: Array, z: Array) -> Array:
    gap = x - y
    return (z - gap) * (z + gap) * (x + y - z) / (x * y * z)


def _with_fnl(form: ShapeFunction, fnl: float, A_s: float, n_s: float, k_pivot: float) -> Template:
    """``B = (18/5) fnl (P1 P2 P3)^(2/3) form``, for a scale-free form of the three P^(-1/3)."""
    amplitude, spectrum = 18 / 5 * finite_number("fnl", fnl), power_law(A_s, n_s, k_pivot)

    def formula(a: Array, b: Array, c: Array) -> Array:
        u, v, w = (np.cbrt(spectrum(k)) for k in (a, b, c))
        return amplitude * (u * v * w) ** 2 * form(a / u, b / v, c / w)

    return on_sorted_sides(formula)
