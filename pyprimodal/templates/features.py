"""Templates that oscillate.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from ..errors import InputError, finite_number
from ..shapes.quadrature import ShapeFunction
from ..shapes.sampling import sample
from ..support.wavenumbers import Array
from .smooth import Template, constant, mixed_cubic, on_sorted_sides, positive, power_law

# Each window of the step is (p cos x + q sin(x) / x) / x^2. These are p and q, in powers of x^2.
_WINDOWS = (
    ((-54, 9, -1), (54, -27, 2)),
    ((-18, 3), (18, -9, 1)),
    ((9, -1), (-9, 4)),
)
_SERIES_BELOW = 2.0  # the x below which the terms of the closed form cancel
_SERIES_TERMS = 16  # enough to reach rounding at that x


def cosine(frequency: float, phase: float = 0.0, envelope: ShapeFunction | None = None) -> Template:
    """``S = envelope * cos(frequency K + phase)``, with ``K = k1 + k2 + k3`` (eq. 2.31).

    Parameters
    ----------
    frequency : float
        In the units of 1/k.
    phase : float
        In radians.
    envelope : callable, optional
        A symmetric ``S(k1, k2, k3)``, such as ``dbi(0.1)``, which sets the amplitude too. The
        default is ``constant()``, so that fnl is 1 at the equilateral crests.

    Returns
    -------
    callable
        The dimensionless ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. The sides broadcast.
    """
    return _modulated(lambda total: total, frequency, phase, envelope)


def log_cosine(
    frequency: float, phase: float = 0.0, envelope: ShapeFunction | None = None
) -> Template:
    """``S = envelope * cos(frequency ln K + phase)``, with ``K = k1 + k2 + k3`` (eq. 2.32).

    The frequency is dimensionless, and `phase` is the phase at ``K = 1`` in the unit of the sides.
    The rest is as for `cosine`.
    """
    return _modulated(np.log, frequency, phase, envelope)


def step(
    c: float,
    d: float,
    epsilon: float,
    tau_f: float,
    A_s: float = 2.1e-9,
    n_s: float = 1.0,
    k_pivot: float = 0.05,
) -> Template:
    """What a step in a canonical model's potential adds to the smooth shape.

    This is the result of Adshead, Dvorkin, Hu & Lim (arXiv:1110.3050), to first order in slow
    roll, in the step's width and in ``C = 6 c / (epsilon + 3 c)``.

    Parameters
    ----------
    c, d : float
        The potential is multiplied by ``1 - c tanh(s / d)``, where s is how far the field has
        rolled past the step, in reduced Planck masses. So a positive `c` is a step down, and
        ``d = 0`` is a sudden one.
    epsilon : float
        Its value at the step for ``c = 0``.
    tau_f : float
        The conformal time of the step, in the units of 1/k. Its sign is ignored.
    A_s, n_s, k_pivot : float
        The dimensionless spectrum of zeta without the step is ``A_s (k / k_pivot)^(n_s - 1)``.

    Returns
    -------
    callable
        The dimensionless ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. The sides broadcast.
    """
    from scipy.special import exprel

    c, d, epsilon = finite_number("c", c), finite_number("d", d), positive("epsilon", epsilon)
    time = positive("The size of tau_f", abs(finite_number("tau_f", tau_f)))
    if d < 0:
        raise InputError(f"The width d must not be negative, but is {d:g}.")
    if epsilon + 3 * c <= 0:
        raise InputError(f"The field cannot climb this step: c = {c:g} must exceed -epsilon / 3.")
    spectrum = power_law(A_s, n_s, k_pivot)
    amplitude = 3 * c / (epsilon + 3 * c) * np.sqrt(spectrum(np.array(1 / time)))
    width = np.pi * d / (2 * math.sqrt(2 * epsilon))

    def formula(k1: Array, k2: Array, k3: Array) -> Array:
        total = k1 + k2 + k3
        x = total * time
        damping = np.exp(-width * x) / exprel(-2 * width * x)  # y / sinh y, for any y >= 0
        x0, x1, x2 = (_window(x, *pair) for pair in _WINDOWS)
        mixed = x2 * total * (k1**2 + k2**2 + k3**2) - x1 * mixed_cubic(k1, k2, k3)
        spectra = np.sqrt(spectrum(k1) * spectrum(k2) * spectrum(k3))
        return amplitude * spectra * damping * (mixed / (k1 * k2 * k3) - x0)

    return on_sorted_sides(formula)


def resonance(
    b: float,
    frequency: float,
    phase: float = 0.0,
    A_s: float = 2.1e-9,
    n_s: float = 1.0,
    k_pivot: float = 0.05,
) -> Template:
    """What a ripple on a canonical model's potential adds to the smooth shape.

    This is the result of Flauger & Pajer, to first order in `b` and to the first two orders in
    ``1 / w``. With ``theta = w ln K + phase`` and P the dimensionless spectrum,

    ``S = (2 pi)^4 P^2 (3 sqrt(2 pi) / 8) b w^(3/2) [sin theta + cos theta sum(k_i / k_j) / w]``,

    where the sum is over i != j, and ``P^2`` stands for ``(P1 P2 P3)^(2/3)``.

    Parameters
    ----------
    b : float
        The ripple's greatest slope over the smooth slope. For a potential
        ``V (1 + amplitude sin(phi / f))`` it is ``amplitude V / (f dV/dphi)``.
    frequency : float
        ``w = sqrt(2 epsilon) / f``, in radians for each e-fold. It should be well above 1.
    phase : float
        Theta at ``K = k1 + k2 + k3 = 1``, in the unit of the sides.
    A_s, n_s, k_pivot : float
        The dimensionless spectrum of zeta without the ripple is ``A_s (k / k_pivot)^(n_s - 1)``.

    Returns
    -------
    callable
        The dimensionless ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. The sides broadcast.
    """
    w, phase = positive("frequency", frequency), finite_number("phase", phase)
    fnl = 5 / 12 * math.sqrt(2 * np.pi) * finite_number("b", b) * w * math.sqrt(w)
    flat = constant(fnl, A_s, n_s, k_pivot)

    def formula(k1: Array, k2: Array, k3: Array) -> Array:
        theta = w * np.log(k1 + k2 + k3) + phase
        ratios = mixed_cubic(k1, k2, k3) / (k1 * k2 * k3)
        return flat(k1, k2, k3) * (np.sin(theta) + np.cos(theta) * ratios / w)

    return on_sorted_sides(formula)


def _modulated(
    clock: Callable[[Array], Array], frequency: float, phase: float, envelope: ShapeFunction | None
) -> Template:
    w, phase = finite_number("frequency", frequency), finite_number("phase", phase)
    shape = constant() if envelope is None else envelope
    if not callable(shape):
        raise InputError(
            "The envelope must be a function of three sides, such as templates.dbi(0.1) or "
            f"result.shape, not {repr(envelope)[:60]}."
        )
    return on_sorted_sides(
        lambda a, b, c: sample(shape, a, b, c) * np.cos(w * clock(a + b + c) + phase)
    )


def _window(x: Array, p: tuple[int, ...], q: tuple[int, ...]) -> Array:
    """One window of the step. Its terms cancel from 1 / x^2 down to x^2, hence the series."""
    orders = range(_SERIES_TERMS)
    cos, sinc = ([(-1) ** n / math.factorial(2 * n + odd) for n in orders] for odd in (0, 1))
    series = np.convolve(p, cos)[:_SERIES_TERMS] + np.convolve(q, sinc)[:_SERIES_TERMS]
    x = np.asarray(x)
    small = x < _SERIES_BELOW
    values = np.empty_like(x)
    near, far = x[small] ** 2, x[~small]
    values[small] = near * polynomial.polyval(near, series[2:])
    with_cos, with_sin = (polynomial.polyval(far**2, terms) for terms in (p, q))
    values[~small] = (with_cos * np.cos(far) + with_sin * np.sin(far) / far) / far**2
    return values
