"""Sample times for the trapezoid rule in a smoothly stretched time, and the steps between them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import SizeError
from ..support.native import kernels
from ..support.wavenumbers import Array

_MOST_STEPS = 2e6  # their tables take about a gigabyte
_GROWTH = 0.05  # the most by which one gap between samples exceeds the last
_BLUR = 7.0  # in samples; less lets a fast phase pick up aliases from the changes of spacing

# Gregory's coefficients. His rule ends a trapezoid sum with the backward differences of these
# orders.
_GREGORY = (
    1 / 2,
    1 / 12,
    1 / 24,
    19 / 720,
    3 / 160,
    863 / 60480,
    275 / 24192,
    33953 / 3628800,
    8183 / 1036800,
)
END_ORDER = len(_GREGORY) - 1
EVEN_AT_THE_END = 24  # samples, so that the blur leaves the last few evenly spaced

_REACH = 60  # samples, beyond which the Gaussian is below rounding
_OFFSETS = np.arange(-_REACH, _REACH + 1)
_BELL = np.exp(-((_OFFSETS / _BLUR) ** 2) / 2) / (_BLUR * np.sqrt(2 * np.pi))
# The blur and its derivative, as weights on the gaps between samples, which keep more digits.
_SHIFT = np.append(-np.cumsum(_BELL[:_REACH]), np.cumsum(_BELL[:_REACH])[::-1])
_SLOPE = -np.cumsum(_OFFSETS / _BLUR**2 * _BELL)[:-1]


@dataclass(frozen=True, eq=False)
class Steps:
    """Runge-Kutta steps that land on every sample."""

    starts: Array
    widths: Array
    sample_step: NDArray[np.int32]  # how many steps are done by each sample

    @classmethod
    def through(cls, times: Array, rate: Array, gaps: Array | None = None) -> "Steps":
        """From the first time, which is no sample, at `rate` steps per e-fold or more.

        `gaps` are the differences of the times, if they are known to more digits than those give.
        """
        gaps = times[1:] - times[:-1] if gaps is None else gaps
        wanted = np.ceil(gaps * np.maximum(rate[:-1], rate[1:]))
        if wanted.sum() > _MOST_STEPS:
            raise SizeError(
                f"The modes need {wanted.sum():.1e} steps, and the limit is {_MOST_STEPS:.0e}. A "
                "field or a feature oscillates too fast: slow it, or read zeta earlier."
            )
        counts = wanted.astype(np.int32)
        sample_step, widths = counts.cumsum(dtype=np.int32), (gaps / counts).repeat(counts)
        within = np.arange(len(widths)) - (sample_step - counts).repeat(counts)
        return cls(times[:-1].repeat(counts) + within * widths, widths, sample_step)

    @property
    def stage_times(self) -> Array:
        """The times at which a stepper needs its equation, of shape (steps, stages)."""
        return kernels.stage_times(self.starts, self.widths).T


def eased_density(times: Array, density: Array) -> Array:
    """The least density above the given one that changes slowly from sample to sample."""
    gaps, ramp = 1 / density, _GROWTH * (times - times[0])
    forward = np.minimum.accumulate(gaps - ramp) + ramp
    backward = np.minimum.accumulate((gaps + ramp)[::-1])[::-1] - ramp
    return 1 / np.minimum(forward, backward)


def sample_count(times: Array, density: Array) -> Array:
    """How many samples lie before each time."""
    counts = np.zeros(len(times))
    counts[1:] = (times[1:] - times[:-1]) * (density[:-1] + density[1:]) / 2
    return counts.cumsum()


def smooth_grid(times: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Samples from the first time to the last, spaced as `counts` says, their weights and gaps.

    Blurring the sample times with a Gaussian makes them values of an entire function of the
    index, with a known derivative. The trapezoid rule then keeps its exponential convergence.
    The steps follow the gaps, as the rounding of the times would be noise in a deep mode's phase.
    """
    total = max(_REACH + 1, math.ceil(counts[-1]))
    rough = np.interp(np.arange(total + 1) / total * counts[-1], counts, times)
    gaps = rough[1:] - rough[:-1]
    mirrored = np.concatenate([gaps[_REACH - 1 :: -1], gaps, gaps[: -_REACH - 1 : -1]])
    shift, weights, gaps = (np.correlate(mirrored, each) for each in (_SHIFT, _SLOPE, _BELL))
    return rough + shift, weights, gaps


def end_factors(count: int) -> Array:
    """Factors for the weights that keep the rule's order if the integrand is cut off."""
    factors = np.ones(count)
    for order, coefficient in enumerate(_GREGORY):
        for back in range(order + 1):
            factors[-1 - back] -= coefficient * (-1) ** back * math.comb(order, back)
    return factors
