"""The power law that underlies a spectrum with features."""

import math
from typing import NamedTuple

import numpy as np

from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array

#: The k in 1/Mpc that fix the power law: those that the CMB measures, about l = 3 to 2800.
_MEASURED = 2e-4, 0.2
_SAMPLES = 65  # about nine in each e-fold of that range
_STEEPEST = 2.0  # the largest |n_s - 1| that is returned for a spectrum with features
_PAIRS = np.triu_indices(_SAMPLES, 1)
#: The samples in each run that spans a fifth of the range.
_STRETCHES = np.lib.stride_tricks.sliding_window_view(np.arange(_SAMPLES), _SAMPLES // 5)
_STEADY = 0.01  # the spread of the tilt across a stretch where no feature acts
_TILT_SLACK, _LEVEL_SLACK = 0.02, 0.05  # more than slow-roll running gives across that range


class PowerLaw(NamedTuple):
    """The amplitude A_s and the index n_s of a spectrum, at some k."""

    amplitude: float
    ns: float


def smooth_spectrum(
    log_power: Piecewise, k_ref: float, k_range: tuple[float, float] | None = None
) -> PowerLaw:
    """A_s and n_s at `k_ref`, unless a feature there makes them unlike the rest of the spectrum.

    In that case they are those of a power law fitted to the part of `k_range` that the CMB
    measures, or to all of it if that part is under an e-fold. The default range is the table's.
    """
    ends = log_power.edges[[0, -1]] if k_range is None else np.log(k_range)
    low, high = max(ends[0], math.log(_MEASURED[0])), min(ends[1], math.log(_MEASURED[1]))
    if high - low < 1:
        low, high = ends
    log_k = np.append(np.linspace(low, high, _SAMPLES), math.log(k_ref))
    values, tilts = log_power(log_k)[0], log_power.derivative()(log_k)[0]
    typical = min(_STEEPEST, max(-_STEEPEST, _typical_tilt(log_k[:-1], values[:-1], tilts[:-1])))
    usual = _median((values - typical * (log_k - log_k[-1]))[:-1])
    level, tilt = float(values[-1]), float(tilts[-1])
    if abs(tilt - typical) > _TILT_SLACK or abs(level - usual) > _LEVEL_SLACK:
        level, tilt = usual, typical
    return PowerLaw(math.exp(level), 1 + tilt)


def _typical_tilt(log_k: Array, values: Array, tilts: Array) -> float:
    """The median slope across the stretches free of features, or else between any two samples."""
    steady = np.flatnonzero(np.ptp(tilts[_STRETCHES], axis=1) < _STEADY)
    first, second = _STRETCHES[steady][:, [0, -1]].T if len(steady) else _PAIRS
    return _median((values[second] - values[first]) / (log_k[second] - log_k[first]))


def _median(values: Array) -> float:
    """The middle value, or the upper of two. It is several times quicker than NumPy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
