"""Analytic bispectra, with their amplitudes.

Each function here takes physical parameters and returns a vectorised, symmetric function
``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``, which `expand` and the measures on the tetrapyd accept.
``A_s`` is the dimensionless spectrum of zeta at ``k_pivot``, and the reduced Planck mass is 1.
"""

from .features import cosine, log_cosine, resonance, step
from .smooth import constant, dbi, eft, equilateral, local, maldacena, orthogonal

__all__ = [
    "constant",
    "cosine",
    "dbi",
    "eft",
    "equilateral",
    "local",
    "log_cosine",
    "maldacena",
    "orthogonal",
    "resonance",
    "step",
]
__dir__ = __all__.copy  # so that completion offers only these
