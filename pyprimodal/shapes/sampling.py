"""Calls a user's shape function, and checks what comes back."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError, PrimodalError
from ..support.wavenumbers import Array

ShapeFunction = Callable[[Array, Array, Array], Array]

_TRIALS = 32  # triangles that test the symmetry: so many large ones, and as many of all sizes
_ASYMMETRY = 1e-7  # of the largest value, which allows for rounding in a formula that cancels


def sample(function: ShapeFunction, *sides: Array) -> Array:
    """The function's finite values, for sides that broadcast together."""
    k1, k2, k3 = (np.array(k) for k in np.broadcast_arrays(*sides))
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(function(k1, k2, k3), k1.shape)
        values = values.astype(float, casting="same_kind")
    except PrimodalError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A shape function must take three arrays and return a real array like them ({error})."
        ) from error
    if not np.isfinite(values).all():
        where = ", ".join(f"{k[~np.isfinite(values)][0]:.6g}" for k in (k1, k2, k3))
        raise InputError(f"The shape function is not finite at (k1, k2, k3) = ({where}).")
    return values


def is_symmetric(function: ShapeFunction, k_min: float, k_max: float) -> bool:
    """Whether the order of the sides is immaterial, judged on some triangles of every size.

    None is squeezed, since a symmetric formula may lose most of its digits there.
    """
    tops = np.append(np.full(_TRIALS, k_max), np.geomspace(min(2 * k_min, k_max), k_max, _TRIALS))
    lows = np.maximum(k_min, tops / 2)
    k1, k2, k3 = np.random.default_rng(0).uniform(lows, tops, (3, len(tops)))
    values = sample(
        function, np.array([k1, k2, k2]), np.array([k2, k1, k3]), np.array([k3, k3, k1])
    )
    return bool(np.ptp(values, axis=0).max() <= _ASYMMETRY * np.abs(values).max())
