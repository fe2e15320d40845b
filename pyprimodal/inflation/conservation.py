"""A check on a solved path that finds jumps in the model."""

from typing import Any

import numpy as np

from ..errors import ModelError
from ..support.piecewise import integral_to_end
from ..support.wavenumbers import Array
from .trajectory import Trajectory

# ln H may differ from the integral of -epsilon over a panel by this, and this share of epsilon.
_ROUNDING, _SLACK = 1e-11, 1e-6


def require_conserved_energy(path: Trajectory[Any], hubble: Array, epsilon: Array) -> None:
    """H'/H = -epsilon holds only if the force is the slope of the energy, and nothing jumps."""
    efolds = integral_to_end(path.edges, epsilon)
    mismatch = np.abs(np.log(hubble[:, 0] / hubble[:, -1]) - (efolds[:, 0] - efolds[:, -1]))
    broken = mismatch > _ROUNDING + _SLACK * epsilon.max(axis=1)
    if broken.any():
        raise ModelError(
            f"Energy is not conserved near {path.place(path.states[np.argmax(broken), 0])}: the "
            "model jumps there, or an exponent exceeds 230. Smooth a jump, with tanh for instance. "
            'Rounding does the same in a `lagrangian` with c_s below 1e-4, but not in kind="dbi".'
        )
