"""How fast zeta still changes outside the horizon."""

import numpy as np

from ...support.wavenumbers import Array
from .models import FieldState


def log_inertia(times: Array, state: FieldState[Array]) -> Array:
    """The logarithm of a^3 epsilon H / c_s^2, less a constant."""
    epsilon = np.maximum(state.epsilon, np.finfo(float).tiny)  # it is 0 where the field turns
    return 3 * times + np.log(epsilon * np.sqrt(state.energy) / state.sound_squared)


def log_motion(inertia: Array, depth: Array, width: float) -> Array:
    """An estimate of the largest ln |zeta'/zeta| in a range of k, from the background alone.

    The mode equation is (m zeta')' = -m y^2 zeta, with the inertia m = a^3 epsilon H / c_s^2 and
    y = c_s k / (a H). So the momentum m zeta' keeps the most that it has gained, and zeta wakes
    again whenever the inertia falls, as it does in ultra-slow roll.

    `inertia` is from `log_inertia`, `depth` is y for the largest k, and `width` is the ratio of the
    largest k to the least.
    """
    gained = inertia + 2 * np.log(np.minimum(depth, 1))
    outside = np.maximum.accumulate(depth < width)
    motion = np.maximum.accumulate(np.where(outside, gained, -np.inf)) - inertia
    return np.where(outside, motion, 0.0)
