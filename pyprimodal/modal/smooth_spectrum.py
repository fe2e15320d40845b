"""The power law that underlies a spectrum with features."""

import math
import statistics

import numpy as np

from ..piecewise import Piecewise


def smooth_spectrum(log_power: Piecewise, k_ref: float) -> tuple[float, float]:
    """A_s and n_s, unless a feature at the pivot makes them unlike the rest of the range."""
    ends = log_power.edges[[0, -1]]
    log_k = np.append(np.linspace(ends[0], ends[1], 65), np.log(k_ref))
    *tilts, tilt = log_power.derivative()(log_k)[0].tolist()
    typical = min(2.0, max(-2.0, statistics.median(tilts)))
    *levels, level = (log_power(log_k)[0] - typical * (log_k - log_k[-1])).tolist()
    if abs(tilt - typical) > 0.02 or abs(level - statistics.median(levels)) > 0.05:
        level, tilt = statistics.median(levels), typical
    return math.exp(level), 1 + tilt
