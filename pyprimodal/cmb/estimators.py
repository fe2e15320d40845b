"""A factorisation as the input of the estimators PolySpec and KSW, which are never imported."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, one_of, require_type, warn_caller
from ..shapes.factorisation import ORDERS, USEFUL_ERROR, Products
from ..shapes.shape import Factorisation
from ..support.wavenumbers import Array, as_wavenumbers
from ..templates.smooth import positive, power_law
from . import transfer
from .shapes import warn_if_unnormalised
from .transfer import K_PIVOT, PLANCK_N_S

_ROUNDING = 1e-6  # of an end of the range, since PolySpec rounds each k to single precision

Factor = Callable[[ArrayLike, int], Array]


def polyspec_input(
    few: Factorisation,
    *,
    A_s: float,
    n_s: float,
    k_pivot: float = K_PIVOT,
    outside: str = "raise",
) -> tuple[Array, Factor, Factor, Factor]:
    """One entry of ``neural_inputs``, for PolySpec's ``BSpecTemplate``.

    Parameters
    ----------
    few : Factorisation
    A_s, n_s, k_pivot : float
        What PolySpec is given as ``As``, ``ns`` and ``k_pivot``. It multiplies each factor by
        ``P_zeta^(2/3)`` of that power law, so they are divided by it here.
    outside : {"raise", "zero"}
        What a factor does at a k beyond the fitted range: raise an `InputError`, or vanish, which
        cuts the bispectrum to that range.

    Returns
    -------
    weights, alpha, beta, gamma
        An array and three functions ``f(k, i)``, for k in 1/Mpc. ``B_zeta`` is ``(18/5) (P1 P2
        P3)^(2/3)`` times the sum over i of ``weights[i] alpha beta gamma``, averaged over the six
        orders of the sides. The amplitude is included, so the model predicts ``fNL = 1``.

    Warns
    -----
    AccuracyWarning
        If the model's A_s is over 10% from the one given, or ``few.error`` is over 0.045.
    """
    spectrum = power_law(A_s, n_s, k_pivot)
    at_pivot = float(spectrum(np.asarray(K_PIVOT)))
    products, outside = _checked_factors(few, outside)
    warn_if_unnormalised(transfer.power_law(at_pivot / (2 * np.pi**2), n_s), few)
    # The amplitude goes in the weights, so that the factors stay near 1.
    weights = np.full(few.rank, 5 / 18 * products.scale / at_pivot**2)
    factor = partial(_factor, products, outside, 2 / 3 * (1 - n_s), K_PIVOT)
    alpha, beta, gamma = (partial(_of_term, factor, side) for side in range(3))
    return weights, alpha, beta, gamma


def ksw_input(
    few: Factorisation, *, A_s: float, name: str = "pyprimodal", outside: str = "raise"
) -> dict[str, Any]:
    """The arguments of KSW's shape: ``ksw.Shape(**ksw_input(few, A_s=2.1e-9))``.

    Parameters
    ----------
    few : Factorisation
    A_s : float
        ``InitPower.As`` of the CAMB parameters that KSW is given, whose square it multiplies by.
    name : str
        What KSW calls the shape.
    outside : {"raise", "zero"}
        As for `polyspec_input`.

    Returns
    -------
    dict
        ``funcs``, ``rule``, ``amps`` and ``name``, for k in 1/Mpc. ``B_zeta`` is ``(6/5) (2 pi^2
        A_s)^2`` times the sum over the rules of ``amp`` times the product of three functions,
        summed over the six orders of the sides. The amplitude and the tilt are included, so the
        model predicts ``fNL = 1``.

    Warns
    -----
    AccuracyWarning
        As for `polyspec_input`.
    """
    A_s = positive("A_s", A_s)
    products, outside = _checked_factors(few, outside)
    warn_if_unnormalised(transfer.power_law(A_s, PLANCK_N_S), few)
    amp = products.scale / (len(ORDERS) * 6 / 5 * (2 * np.pi**2 * A_s) ** 2)
    return {
        "funcs": [partial(_factor, products, outside, -2, 1.0, n) for n in range(3 * few.rank)],
        "rule": [(3 * term, 3 * term + 1, 3 * term + 2) for term in range(few.rank)],
        # This must be a list: KSW would scale an array in place, each time that it is used.
        "amps": [amp] * few.rank,
        "name": name,
    }


def _factor(
    products: Products, outside: str, tilt: float, pivot: float, index: int, k: ArrayLike
) -> Array:
    """One factor of S, times ``(k / pivot)^tilt``, at whatever k an estimator asks for."""
    k, k_min, k_max = as_wavenumbers(k), products.k_min, products.k_max
    inside = (k >= k_min * (1 - _ROUNDING)) & (k <= k_max * (1 + _ROUNDING))
    if outside == "raise" and not inside.all():
        raise InputError(
            f"The estimator asks for k = {k[~inside].flat[0]:.6g}, but the terms were fitted "
            f"from {k_min:.6g} to {k_max:.6g}. If that holds the k that your multipoles see, "
            'pass outside="zero" to cut the bispectrum to it. If not, compute a wider range.'
        )
    return inside * products.functions(np.clip(k, k_min, k_max))[..., index] * (k / pivot) ** tilt


def _of_term(
    factor: Callable[[int, ArrayLike], Array], side: int, k: ArrayLike, term: int
) -> Array:
    return factor(3 * term + side, k)


def _checked_factors(few: Factorisation, outside: str) -> tuple[Products, str]:
    require_type("An estimator", few, Factorisation, "what result.factorise() returns")
    outside = one_of("choice for outside", outside, ("raise", "zero"))
    if few.error > USEFUL_ERROR:
        warn_caller(
            f"The terms miss their shape by {few.error:.2g}, so the estimator will constrain only "
            "the part that they hold."
        )
    return few._values, outside
