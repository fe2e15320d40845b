"""S and P at chosen wavenumbers, with no interpolation. Each mode has its own window."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import LateStartError, SizeError
from ..support.wavenumbers import Array
from .dynamics import Dynamics
from .integrals import final_values, terms_of, triple_integrals
from .plan import Plan
from .timegrid import EVEN_AT_THE_END, Steps, eased_density, end_factors, sample_count, smooth_grid

MAX_SAMPLES = 40_000
_MAX_LEG_VALUES = 2_500_000  # modes times samples; each takes about 200 bytes
_ROUNDED_UP = 1.05  # so that the k_min that is advised still does once it is cut to two digits


class Cube(NamedTuple):
    """S at every triple of some wavenumbers, and P at each."""

    shape: Array
    power: Array


class WindowIntegrator:
    """Computes S and P for any wavenumbers in a range, by one plan."""

    def __init__(self, dynamics: Dynamics, k_min: float, k_max: float, plan: Plan) -> None:
        self.dynamics, self.plan = dynamics, plan
        clock, depth = dynamics.clock, plan.switch.edges[-1]
        start = start_time(dynamics, k_min, depth)
        readout = dynamics.readout(k_min, k_max, plan.motion, plan.spare)
        end = readout.time

        times = clock.times
        times = np.concatenate([[start], times[(times > start) & (times < end)], [end]])
        now = clock(times)
        detail, mass = (np.interp(times, clock.times, each) for each in (clock.detail, clock.mass))
        density = plan.sample_rate(now.horizon * k_max, now.horizon / now.sound_time, detail, mass)
        if not readout.settled:
            last = plan.final_sample_rate(detail[-1], mass[-1])
            density = np.maximum(density, last * (times > end - EVEN_AT_THE_END / last))
        counts = sample_count(times, eased_density(times, density))
        if counts[-1] > MAX_SAMPLES:
            raise SizeError(
                f"The model needs {counts[-1]:.0f} time samples, and the limit is {MAX_SAMPLES}. "
                "Narrow the k range, loosen tol, or make the features wider or slower."
            )
        grid, weights = smooth_grid(times, counts)
        if not readout.settled:
            weights *= end_factors(len(weights))
        rate = plan.step_rate(now.horizon * np.minimum(k_max, depth / now.sound_time), mass)
        self.stepper = dynamics.stepper(
            Steps.through(grid, np.interp(grid, times, rate)), plan.switch
        )
        self.times, self._weights = grid[1:], weights[1:]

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
        return self.cube(k, part).shape

    def cube(self, k: Array, part: str | None = None) -> Cube:
        """The same, with P at each k."""
        window, vertices = self.plan.window, self.dynamics.vertices
        legs = self.stepper.legs(k, window)
        first = np.searchsorted(-self.sound_time, -window.edges[-1] / k)
        weights = self._weighted_couplings
        if part is not None:
            weights = weights * np.array([[vertex.name == part] for vertex in vertices])
        terms = terms_of(vertices)
        values = triple_integrals(legs.values, terms.scales(k), weights, terms, first)
        if legs.final is not None and part in (None, legs.final.vertices[0].name):
            values += final_values(legs.final, k)
        return Cube(values, legs.power)

    @cached_property
    def _weighted_couplings(self) -> Array:
        return self.dynamics.couplings(self.times) * self._weights


def start_time(dynamics: Dynamics, k_min: float, depth: float) -> float:
    """When k_min |tau_s| = depth, which must be after the background starts."""
    missing = np.log(depth / (k_min * dynamics.clock.samples.sound_time[0]))
    if missing > 0:
        raise LateStartError(
            f"The start is too late for k_min = {k_min:g}: {np.ceil(10 * missing) / 10:.1f} "
            f"e-folds are missing, as its mode must begin {np.log(depth):.1f} e-folds inside the "
            f"sound horizon. {dynamics.earlier_advice(missing)} Or raise k_min above "
            f"{_ROUNDED_UP * k_min * np.exp(missing):.2g}."
        )
    return float(dynamics.clock.time_at(depth / k_min))
