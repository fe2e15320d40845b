"""A cheap model of the time integral, which shows whether a deeper window would change S."""

import math
from functools import lru_cache

import numpy as np

from ..support.native import kernels
from ..support.wavenumbers import Array
from .dynamics import Dynamics
from .plan import Plan

# The grid resolves this multiple of the features' frequency, and the fall of any window on top.
_FASTEST_MULTIPLE, _WINDOW_FREQUENCY = 5.0, 300.0
# It reaches back to twice the depth of resonance, and as far again as a window takes to fall.
_DEPTH_MULTIPLE, _WINDOW_LENGTH = 2.0, 100.0
_SHALLOWEST = 0.5  # the depth at which all windows are still 1
_WIDEST_STRIDE = 0.05  # in ln k, between the modes that are tried
_TRIES_PER_WINDOW = 16  # so that a narrow feature cannot slip between two modes' windows
_GRIDS_AN_OCTAVE = 4  # steps are rounded down to these, so that similar models share their kernels
_ROUNDING = 1e-14  # of the sum of a kernel's magnitudes


class WindowProbe:
    """Models the squeezed integrand as signal * x^n * exp(2ix) * W(x)^2, with x = k |tau_s|.

    Squeezed and folded triangles resonate deepest. On a grid even in ln |tau_s|, the model's
    integral for every k is one correlation, and it needs no mode functions. n is 1 for slow-roll
    vertices, and 2 for those with more derivatives.
    """

    def __init__(
        self, dynamics: Dynamics, log_k: Array, frequency: float, derivative_strength: float
    ) -> None:
        clock = dynamics.clock
        self._log_k = log_k
        self._derivative_strength = derivative_strength
        octaves = math.log2(_FASTEST_MULTIPLE * frequency + _WINDOW_FREQUENCY)
        self._step = 2 * np.pi / 2 ** (math.ceil(_GRIDS_AN_OCTAVE * octaves) / _GRIDS_AN_OCTAVE)
        deepest = _DEPTH_MULTIPLE * frequency + _WINDOW_LENGTH
        earliest = max(clock.log_time[0], log_k[0] - np.log(deepest))
        latest = min(clock.log_time[-1], log_k[-1] - np.log(_SHALLOWEST))
        self._log_time = np.arange(latest, earliest, -self._step)  # back in time, so x grows
        self._signals = dynamics.signals(clock.exact_time_at(np.exp(-self._log_time)))

    def change(self, shallow: Plan, deep: Plan) -> Array:
        """How much the integral changes from one window to another, at each surveyed k."""
        plain, steep = _kernels(shallow, deep, self._step)
        kernel = plain + self._derivative_strength * steep
        # The kernel's first point meets the grid's i-th for the mode with this ln k.
        log_k = _least_log_depth(shallow) + self._log_time[: -len(kernel) + 1]
        first = int(np.count_nonzero(log_k > self._log_k[-1] + self._step))
        if first == len(log_k):
            return np.zeros_like(self._log_k)
        stride = max(1, min(len(kernel) // _TRIES_PER_WINDOW, int(_WIDEST_STRIDE / self._step)))
        log_k, rounding = log_k[first::stride], _ROUNDING * np.abs(kernel).sum()

        total = np.zeros(len(log_k))
        for signal in self._signals:
            total += np.maximum(
                0.0, kernels.sliding_sums(signal[first:], kernel, stride) - rounding
            )
        nearest = np.rint((log_k - self._log_k[0]) / (self._log_k[1] - self._log_k[0])).astype(int)
        change = np.interp(self._log_k, log_k[::-1], total[::-1], left=0.0)
        inside = nearest >= 0
        np.maximum.at(change, np.minimum(nearest[inside], len(change) - 1), total[inside])
        return change


def _least_log_depth(shallow: Plan) -> float:
    return math.log(max(shallow.flat, _SHALLOWEST))


@lru_cache(maxsize=64)
def _kernels(shallow: Plan, deep: Plan, step: float) -> tuple[Array, Array]:
    """The change of the model's integrand for n = 1 and 2, as rows of real and imaginary parts."""
    x = np.exp(np.arange(_least_log_depth(shallow), math.log(deep.window.edges[-1]), step))
    wave = (deep.window(x)[0] ** 2 - shallow.window(x)[0] ** 2) * np.exp(2j * x) * x * step
    parts = np.array([wave.real, wave.imag])
    return parts.T, (parts * x).T
