"""S and P at chosen wavenumbers, with no interpolation. Each mode has its own window.

The integral of dynamics.py oscillates without end at early times. Each leg is therefore multiplied
by a smooth window in k |tau_s|, whose spectrum lies below the integrand's slowest frequency, so it
changes the integral by only exp(-strength). What is left is smooth and vanishes at both ends, and
the trapezoid rule converges exponentially (Trefethen & Weideman, SIAM Review 56, 385). If the
integrand has not died away by the readout, Gregory's correction ends the sum.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import LateStartError, SizeError
from ..support.wavenumbers import Array
from .clock import Clock
from .dynamics import Dynamics, Legs, Stepper
from .integrals import Integrand, final_as_integrand, terms_of, triple_integrals
from .plan import Plan
from .timegrid import EVEN_AT_THE_END, Steps, eased_density, end_factors, sample_count, smooth_grid

MAX_SAMPLES = 40_000
#: The limit for a narrow band of k. At such depths rounding leaves few digits anyway.
MAX_BAND_SAMPLES = 400_000
_MAX_LEG_VALUES = 2_500_000  # modes times samples; each takes under 100 bytes
_SLACK = 1e-9  # e-folds; a start this little before a grid's own is the same one
_ROUNDED_UP = 1.05  # so that the k_min that is advised still does once it is cut to two digits


class WindowIntegrator:
    """Computes S and P for any wavenumbers in a range, by one plan."""

    def __init__(
        self,
        dynamics: Dynamics,
        k_min: float,
        k_max: float,
        plan: Plan,
        *,
        k_least: float | None = None,
        most_samples: int = MAX_SAMPLES,
    ) -> None:
        """`k_least` is the least k that `stepper_from` will serve, which bears on the readout."""
        self.dynamics, self.plan, self._most_samples = dynamics, plan, most_samples
        start = start_time(dynamics, k_min, plan.switch.edges[-1])
        readout = dynamics.readout(k_least or k_min, k_max, plan.motion, plan.spare)
        pace = _pace(dynamics.clock, start, readout.time, k_max, plan)
        density = pace.samples
        if not readout.settled:
            last = plan.final_sample_rate(pace.detail[-1], pace.mass[-1])
            density = np.maximum(
                density, last * (pace.times > readout.time - EVEN_AT_THE_END / last)
            )
        self._grid, weights, self._gaps = smooth_grid(pace.times, self._counts(pace.times, density))
        if not readout.settled:
            weights *= end_factors(len(weights))
        self._step_rate = np.interp(self._grid, pace.times, pace.steps)
        self.times, self._weights = self._grid[1:], weights[1:]

    @cached_property
    def stepper(self) -> Stepper:
        """The stepper for the range."""
        steps = Steps.through(self._grid, self._step_rate, self._gaps)
        return self.dynamics.stepper(steps, self.plan.switch)

    def stepper_from(self, k_min: float, k_max: float, plan: Plan) -> tuple[Stepper, int]:
        """A stepper for smaller k with a plan of their own, and how many samples it has.

        Its last samples are this grid's. Before them it takes only the steps that those k need.
        """
        start = start_time(self.dynamics, k_min, plan.switch.edges[-1])
        grid, rate, gaps = self._grid, self._step_rate, self._gaps
        if start >= grid[0] - _SLACK and plan == self.plan:
            return self.stepper, len(self.times)
        if start < grid[0] - _SLACK:
            pace = _pace(self.dynamics.clock, start, grid[0], k_max, plan)
            counts = self._counts(pace.times, pace.samples)
            marks = np.linspace(0, counts[-1], math.ceil(counts[-1]), endpoint=False)
            earlier = np.interp(marks, counts, pace.times)
            gaps = np.append(np.diff(earlier, append=grid[0]), gaps)
            grid = np.append(earlier, grid)
            rate = np.append(np.interp(earlier, pace.times, pace.steps), rate)
        return self.dynamics.stepper(Steps.through(grid, rate, gaps), plan.switch), len(grid) - 1

    @property
    def most_modes(self) -> int:
        """How many wavenumbers `cube` can take within its memory."""
        return _MAX_LEG_VALUES // len(self.times)

    @cached_property
    def sound_time(self) -> Array:
        """|tau_s| at the samples."""
        return self.dynamics.clock(self.times).sound_time

    def shape(self, k: Array, part: str | None = None) -> Array:
        """S at every triple of the ascending k, or the part of it from vertices of one name."""
        return self.cube(k, part)[0]

    def cube(self, k: Array, part: str | None = None) -> tuple[Array, Array]:
        """The same, with P at each k."""
        legs = self.stepper.legs(k, self.plan.window)
        values = triple_integrals(self.integrand(legs, k, part))
        if legs.final is not None and part in (None, legs.final.vertices[0].name):
            values += triple_integrals(final_as_integrand(legs.final, k))
        return values, legs.power

    def integrand(self, legs: Legs, k: Array, part: str | None) -> Integrand:
        """What the kernels take, for legs on this grid."""
        vertices, weights = self.dynamics.vertices, self._weighted_couplings
        if part is not None:
            weights = weights * np.array([[vertex.name == part] for vertex in vertices])
        first = (-self.sound_time).searchsorted(-self.plan.window.edges[-1] / k)
        terms = terms_of(vertices)
        return Integrand(legs.values, terms.scales(k), weights, terms, first)

    @cached_property
    def _weighted_couplings(self) -> Array:
        weighted = self.dynamics.couplings(self.times) * self._weights
        for time, impulse in self.dynamics.impulses():
            if 0 < (after := np.searchsorted(self.times, time, "right")) < len(self.times):
                weighted[:, after - 1 : after + 1] += impulse[:, None] / 2
        return weighted

    def _counts(self, times: Array, density: Array) -> Array:
        counts = sample_count(times, eased_density(times, density))
        if counts[-1] > self._most_samples:
            raise SizeError(
                f"The model needs {counts[-1]:.0f} time samples, and the limit is "
                f"{self._most_samples}. Lower k, loosen tol, or make the features wider or slower."
            )
        return counts


class _Pace(NamedTuple):
    """Samples and steps per e-fold, at the clock's samples within a span and at its ends."""

    times: Array
    samples: Array
    steps: Array
    detail: Array
    mass: Array


def _pace(clock: Clock, start: float, end: float, k_max: float, plan: Plan) -> _Pace:
    # With one sample more at each end, so that the rates there can be interpolated.
    around = slice(
        max(0, clock.times.searchsorted(start, "right") - 1), clock.times.searchsorted(end) + 1
    )
    times, horizon, sound_time, detail, mass = (
        row[around] for row in (clock.times, *clock.samples, clock.detail, clock.mass)
    )
    horizon = horizon * clock.fastest
    samples = plan.sample_rate(horizon * k_max, horizon / sound_time, detail, mass)
    steps = plan.step_rate(horizon * np.minimum(k_max, plan.switch.edges[-1] / sound_time), mass)
    within = np.concatenate([[start], times[1:-1], [end]])
    return _Pace(within, *(np.interp(within, times, row) for row in (samples, steps, detail, mass)))


def start_time(dynamics: Dynamics, k_min: float, depth: float) -> float:
    """When k_min |tau_s| = depth, which must be after the background starts."""
    missing = math.log(depth / (k_min * dynamics.clock.samples.sound_time[0]))
    if missing > 0:
        raise LateStartError(
            f"The start is too late for k_min = {k_min:g}: {np.ceil(10 * missing) / 10:.1f} "
            f"e-folds are missing, as its mode must begin {np.log(depth):.1f} e-folds inside the "
            f"sound horizon. {dynamics.earlier_advice(missing)} Or raise k_min above "
            f"{_ROUNDED_UP * k_min * np.exp(missing):.2g}."
        )
    return float(dynamics.clock.time_at(depth / k_min))
