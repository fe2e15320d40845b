"""The power law that underlies a spectrum with features.

The problem is to find a line through ln P against ln k that a step, a dip or a ripple does not pull
away. The slope is the median of those across stretches where the tilt is steady, or else of those
between all pairs of samples, which is the Theil-Sen estimator. The level is the median of what that
slope leaves. If P at k_ref agrees with that line, its own amplitude and tilt are kept.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..support.piecewise import Piecewise
from ..support.wavenumbers import WIDEST_TABLE, Array

#: The k in 1/Mpc that fix the power law: those that the CMB measures, about l = 3 to 2800.
_MEASURED = 2e-4, 0.2
_REACH = 1e3  # each way from k_ref, in a range that misses those k and is too wide for a table
_SAMPLES = 65  # about nine in each e-fold of that range
_STEEPEST = 2.0  # the largest |n_s - 1| that is returned for a spectrum with features
_SHARES = np.linspace(0, 1, _SAMPLES)
_PAIRS = np.triu_indices(_SAMPLES, 1)
#: The samples in each run that spans a fifth of the range, one run a column.
_STRETCHES = np.add.outer(np.arange(_SAMPLES // 5), np.arange(_SAMPLES - _SAMPLES // 5 + 1))
STEADY_TILT = 0.01  # the spread of the tilt across a stretch where no feature acts
_TILT_SLACK, _LEVEL_SLACK = 0.02, 0.05  # more than slow-roll running gives across that range


class PowerLaw(NamedTuple):
    """``P = amplitude (k / k_ref)^(ns - 1)``, and the range of the spectrum that it stands for."""

    amplitude: float
    ns: float
    k_ref: float
    k_range: tuple[float, float]

    def at(self, k: float) -> float:
        """The dimensionless spectrum at one k."""
        return float(self.amplitude * (k / self.k_ref) ** (self.ns - 1))

    @classmethod
    def read(cls, stored: Mapping[str, Any], k_range: tuple[float, float]) -> "PowerLaw | None":
        """The one in an `origin` or a header, if any. Early files name no range."""
        if "amplitude" not in stored:
            return None
        low, high = stored.get("k_range", k_range)
        return cls(stored["amplitude"], stored["ns"], stored["k_ref"], (low, high))

    def stored(self) -> dict[str, Any]:
        """The inverse of `read`, as JSON data."""
        return {**self._asdict(), "k_range": list(self.k_range)}


def smooth_spectrum(
    log_power: Piecewise, k_ref: float, k_range: tuple[float, float] | None = None
) -> PowerLaw:
    """A_s and n_s at `k_ref`, unless a feature there makes them unlike the rest of the spectrum.

    In that case they are those of a power law fitted to the part of `k_range` that the CMB
    measures, or to all of it if that part is under an e-fold. The default range is the table's.
    """
    low, high = k_range or np.exp(log_power.edges[[0, -1]]).tolist()
    slope = log_power.derivative()
    return sampled_power_law(lambda x: (log_power(x)[0], slope(x)[0]), k_ref, (low, high))


def sampled_power_law(
    sample: Callable[[Array], tuple[Array, Array]], k_ref: float, k_range: tuple[float, float]
) -> PowerLaw:
    """The same, from a function of ln k that gives ln P and its slope in that range."""
    first, last = map(math.log, k_range)
    low, high = max(first, math.log(_MEASURED[0])), min(last, math.log(_MEASURED[1]))
    if high - low < 1:
        low, high = max(first, math.log(k_ref / _REACH)), min(last, math.log(k_ref * _REACH))
        if last - first <= math.log(WIDEST_TABLE):
            low, high = first, last
    log_k = np.concatenate([low + (high - low) * _SHARES, [math.log(k_ref)]])
    values, tilts = sample(log_k)
    typical = min(_STEEPEST, max(-_STEEPEST, _typical_tilt(log_k[:-1], values[:-1], tilts[:-1])))
    usual = _median((values - typical * (log_k - log_k[-1]))[:-1])
    level, tilt = float(values[-1]), float(tilts[-1])
    if abs(tilt - typical) > _TILT_SLACK or abs(level - usual) > _LEVEL_SLACK:
        level, tilt = usual, typical
    return PowerLaw(math.exp(level), 1 + tilt, k_ref, k_range)


def _typical_tilt(log_k: Array, values: Array, tilts: Array) -> float:
    """The median slope across the stretches free of features, or else between any two samples."""
    stretches = tilts[_STRETCHES]
    steady = (stretches.max(axis=0) - stretches.min(axis=0) < STEADY_TILT).nonzero()[0]
    first, second = (steady, _STRETCHES[-1, steady]) if len(steady) else _PAIRS
    return _median((values[second] - values[first]) / (log_k[second] - log_k[first]))


def _median(values: Array) -> float:
    """The middle value, or the upper of two. It is several times quicker than NumPy's."""
    return float(np.sort(values)[len(values) // 2])
