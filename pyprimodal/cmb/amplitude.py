"""A model's power spectrum against a sky's. The bispectrum scales as its square."""

import math

import numpy as np

from ..modal.expansion import Shape
from ..modal.smooth_spectrum import smooth_spectrum
from ..support.caller import warn_caller
from ..support.piecewise import Piecewise
from ..support.wrapper import inner
from .transfer import K_PIVOT, tabulated_power

_FAR = 0.1  # in ln A_s: several times Planck's error, and a fifth of the bispectrum


def power_law(A_s: float, n_s: float) -> Piecewise:
    """The table of ln P against ln k, for A_s and n_s at `K_PIVOT`."""
    return tabulated_power(lambda k: A_s * (k / K_PIVOT) ** (n_s - 1))


def power_ratio(log_power: Piecewise, shape: object) -> float:
    """A sky's A_s over a model's, or 1 if the shape comes with no spectrum.

    Both are smoothed alike, on the model's range, so equal spectra give 1 whatever their features.
    """
    if not isinstance(shape, Shape) or "amplitude" not in (origin := inner(shape).origin):
        return 1.0
    ends = np.exp(log_power.edges[[0, -1]])
    k_ref, low, high = np.clip(
        [origin["k_ref"], *origin.get("k_range", (shape.k_min, shape.k_max))], *ends
    ).tolist()
    sky = smooth_spectrum(log_power, k_ref, (low, high))
    own = origin["amplitude"] * (K_PIVOT / origin["k_ref"]) ** (origin["ns"] - 1)
    return float(sky.amplitude * (K_PIVOT / k_ref) ** (sky.ns - 1) / own)


def warn_if_unnormalised(log_power: Piecewise, shape: object) -> None:
    """For the routes that take a bispectrum as it is. The shape may be a result's own method."""
    ratio = power_ratio(log_power, getattr(shape, "__self__", shape))
    if abs(math.log(ratio)) > _FAR:
        warn_caller(
            f"The model's A_s is {1 / ratio:.3g} times the cosmology's, so its bispectrum is "
            f"{ratio**-2:.3g} times what its fnl would give on that sky. It is used as it is here. "
            "Normalise the scenario, with solve_for and A_s."
        )
