"""The settings of the time integrals: window, switch, and the rates of steps and samples."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..support.cache import cached
from ..support.piecewise import Piecewise, integral_to_end, lobatto_points, spread
from ..support.wavenumbers import Array
from .timegrid import END_ORDER

# These hold the step to rounding, as the vertices magnify its error by the cube of the depth.
_PANELS, _POINTS = 12, 13

# The frequencies, in radians per unit of depth, above which a step's spectrum must be negligible.
_WINDOW_BANDWIDTH = 0.9  # just below 1, the slowest in the cube, where one side is the whole of K
SWITCH_BANDWIDTH = 1.3  # well below 2, at which the switch would excite a mode

MOST_STRENGTH = 34.0  # rounding sets the error beyond this
LEAST_TOLERANCE = 1e-10

# A stricter plan has errors 20 times smaller, so its difference from a plan is that plan's error.
_MORE_STRENGTH = 3.0
_DEEPER_FACTOR, _DEEPER_BY = 1.2, 2.0
_FINER = 1.3  # more strength alone gains little on a sharp, strong feature

# Eighth-order steps of this many radians leave an error of about exp(-strength) at this strength.
_STEP_PHASE, _AT_STRENGTH = 0.9, 16.0
_STRENGTH_PER_EFOLD_OF_STEP = 10.0  # their error falls like the step's tenth power
_LONGEST_STEP_PHASE = 1.1  # longer steps save little, and their error is no longer a power law
_FRICTION_RATE = 2.0  # what the decaying mode adds to the frequency outside the horizon
_MASS_MULTIPLE = 2.0  # a heavy field turns through many radians, over which the errors add up

# Three legs oscillate at 3 times a mode's frequency. The windows spread that, and the trapezoid
# rule needs a little more, or a deep window aliases.
_FASTEST_MULTIPLE = 5.2
_FADING_MULTIPLE = 4.0  # enough where the window has begun to fall
# A smooth integrand's spectrum falls below exp(-strength) by this frequency, per unit of strength.
_SMOOTH_BANDWIDTH = 0.8
_STRENGTH_PER_SAMPLE_OF_A_PANEL = 22.0  # each sample in a panel of a feature gains this much

# The end correction errs by exp(-this) at a radian a sample, and is no use beyond half of that.
_END_RULE_STRENGTH, _LONGEST_END_PHASE = 8.0, 0.5


@cached(64)
def _unit_step(strength: float) -> Piecewise:
    edges = np.linspace(0.0, 1.0, _PANELS + 1)
    x = spread(edges[:-1], edges[1:], lobatto_points(_POINTS))
    bump = np.i0(2 * strength * np.sqrt(np.abs(x * (1 - x))))
    step = integral_to_end(edges, bump)
    return Piecewise.from_lobatto(edges, step[None] / step[0, 0])


def kaiser_step(strength: float, start: float, bandwidth: float) -> Piecewise:
    """The shortest fall from 1 to 0 whose spectrum is below exp(-strength) above `bandwidth`.

    It is the integral of a Kaiser window, and takes 2 * strength / bandwidth from `start`.
    """
    unit = _unit_step(strength)
    return Piecewise(start + unit.edges * 2 * strength / bandwidth, unit.series)


@dataclass(frozen=True)
class Plan:
    """The settings in time. Every error is meant to fall like exp(-strength).

    The *window* multiplies each leg, and stands in for the i-epsilon prescription. Deeper still,
    the *switch* turns the expansion on, so that each mode enters the window in its vacuum.
    """

    strength: float
    flat: float  # the window is 1 out to this depth, k |tau_s|
    spare: float = 1.0  # e-folds to leave for a stricter plan if the background ends early
    fineness: float = 1.0  # multiplies the samples in features

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Plan":
        """The plan that a result records."""
        return cls(settings["strength"], settings["flat"], fineness=settings.get("fineness", 1.0))

    @property
    def settings(self) -> dict[str, float]:
        """What a result records of it."""
        return {"strength": self.strength, "flat": self.flat, "fineness": self.fineness}

    def stricter(self) -> "Plan":
        """A plan with a deeper window, finer steps and a later readout."""
        flat = _DEEPER_FACTOR * self.flat + _DEEPER_BY
        fineness = _FINER * self.fineness
        return replace(self, strength=self.strength + _MORE_STRENGTH, flat=flat, fineness=fineness)

    def later(self) -> "Plan":
        """A stricter plan that uses most of the spare time, to show what an early end loses."""
        return replace(self.stricter(), spare=self.spare / 3)

    def check(self) -> "Plan":
        """The plan against which this one's error is measured."""
        return replace(self.stricter(), spare=0.0)

    @cached_property
    def window(self) -> Piecewise:
        """The window, as a function of depth."""
        return kaiser_step(self.strength, self.flat, _WINDOW_BANDWIDTH)

    @cached_property
    def switch(self) -> Piecewise:
        """The switch, as a function of depth."""
        return kaiser_step(self.strength, self.window.edges[-1], SWITCH_BANDWIDTH)

    @property
    def motion(self) -> float:
        """The relative change of zeta in an e-fold below which it counts as frozen."""
        return float(np.exp(1 - self.strength))

    def step_rate(self, frequency: Array, mass: Array | float = 0.0) -> Array:
        """Runge-Kutta steps per e-fold for a frequency. The samples see to the background's own."""
        phase = _STEP_PHASE * np.exp((_AT_STRENGTH - self.strength) / _STRENGTH_PER_EFOLD_OF_STEP)
        return (np.hypot(frequency, _MASS_MULTIPLE * mass) + _FRICTION_RATE) / min(
            _LONGEST_STEP_PHASE, phase
        )

    def sample_rate(self, frequency: Array, per_depth: Array, detail: Array, mass: Array) -> Array:
        """Samples per e-fold that keep the trapezoid rule's aliases below the plan's error.

        `frequency` is that of the largest k. Any mode's is `per_depth` times its depth, and none
        counts beyond the window's edge.
        """
        fading = _FADING_MULTIPLE * (self.window.edges[-1] - self.flat)
        windowed = per_depth * (_FASTEST_MULTIPLE * self.flat + fading)
        fastest = np.hypot(np.minimum(_FASTEST_MULTIPLE * frequency, windowed), 3 * mass)
        for_features = self.fineness * detail * self.strength / _STRENGTH_PER_SAMPLE_OF_A_PANEL
        return (fastest + _SMOOTH_BANDWIDTH * self.strength) / (2 * np.pi) + for_features

    def final_sample_rate(self, detail: float, mass: float) -> float:
        """Samples per e-fold at a readout where the integrand has not died away."""
        phase = np.exp((_END_RULE_STRENGTH - self.strength) / (END_ORDER + 1))
        return float((_FRICTION_RATE + 3 * mass + 2 * detail) / min(phase, _LONGEST_END_PHASE))
