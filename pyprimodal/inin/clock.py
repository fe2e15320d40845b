"""The sound-horizon time, by which every mode measures how deep inside the horizon it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..support.piecewise import Piecewise, integral_to_end, lobatto_points, spread
from ..support.wavenumbers import Array

#: The points of each panel of a background, as in fortran/motion.f90.
PANEL_POINTS = 13
#: In e-folds, as in fortran/background_stepper.f90.
WIDEST_PANEL = 2.0
_CROSSINGS = 15  # across a range of k: enough for a median that no one feature decides
_NEWTON_STEPS = 3  # from a linear interpolation between samples, these reach rounding


class Reading(NamedTuple):
    """The clock at some times."""

    horizon: Array  # c_s / (a H), so that k times it is a mode's frequency per e-fold
    sound_time: Array  # |tau_s|, the integral of that over all later e-folds


@dataclass(frozen=True, eq=False)
class Clock:
    """Readings at the Lobatto points of panels in N, on which the background is a polynomial.

    The *depth* of a mode is k |tau_s|. It falls to about 1 as the mode crosses the sound horizon.
    """

    edges: Array
    on_panels: Reading  # each of shape (panels, points)
    # At the samples, the largest |m| / H: how fast a mode can oscillate outside the horizon.
    mass: Array
    fastest: float = 1.0  # the speed of the fastest waves over c_s, which is that of the slowest

    @classmethod
    def from_horizon(cls, edges: Array, horizon: Array) -> "Clock":
        """From c_s / (a H) at the points. Beyond the last, space is taken to be de Sitter."""
        reading = Reading(horizon, integral_to_end(edges, horizon) + horizon[-1, -1])
        return cls(edges, reading, np.zeros(horizon.size - len(horizon) + 1))

    @cached_property
    def panel_times(self) -> Array:
        """N at the points of each panel."""
        points = lobatto_points(self.on_panels.horizon.shape[1])
        return spread(self.edges[:-1], self.edges[1:], points)

    @cached_property
    def times(self) -> Array:
        """The *samples*: the points of all panels, in one ascending row."""
        return in_a_row(self.panel_times)

    @cached_property
    def samples(self) -> Reading:
        """The readings at `times`."""
        return Reading(*map(in_a_row, self.on_panels))

    @cached_property
    def detail(self) -> Array:
        """Panels per e-fold at `times`: how fast the background varies."""
        rates = (1 / (self.edges[1:] - self.edges[:-1])).repeat(self.panel_times.shape[1] - 1)
        return np.concatenate([rates, rates[-1:]])

    @cached_property
    def log_time(self) -> Array:
        """-ln |tau_s| at `times`, which always rises."""
        return -np.log(self.samples.sound_time)

    def __call__(self, times: Array) -> Reading:
        """The readings at any times."""
        return Reading(*self._table(times))

    def crossing(self, k: float) -> float:
        """When c_s k first falls to a H, for a k that does cross."""
        outside = -np.log(k * self.samples.horizon)
        return float(np.interp(0.0, np.maximum.accumulate(outside), self.times))

    def while_crossing(self, k_min: float, k_max: float) -> Array:
        """The times at which wavenumbers, even in ln k, have a depth of 1."""
        shares = np.arange(_CROSSINGS) / (_CROSSINGS - 1)
        return self.time_at(1 / (k_min * (k_max / k_min) ** shares))

    def time_at(self, sound_time: ArrayLike) -> Array:
        """Roughly when |tau_s| has the given values."""
        return np.interp(-np.log(sound_time), self.log_time, self.times)

    def exact_time_at(self, sound_time: Array) -> Array:
        """The same to rounding, by Newton's method."""
        times = self.time_at(sound_time)
        for _ in range(_NEWTON_STEPS):
            now = self(times)
            times = times + np.log(now.sound_time / sound_time) * now.sound_time / now.horizon
        return np.clip(times, self.times[0], self.times[-1])

    @cached_property
    def _table(self) -> Piecewise:
        return Piecewise.from_lobatto(self.edges, np.array(self.on_panels))


def in_a_row(values: Array) -> Array:
    """Values on panels, in the last two axes, as one row without the repeats at the edges."""
    inner = values[..., :-1].reshape(*values.shape[:-2], -1)
    return np.concatenate([inner, values[..., -1, -1:]], axis=-1)
