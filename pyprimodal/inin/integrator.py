"""The default method: each mode has its own window, and S comes out exactly at chosen k."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import SizeError
from ..inflation.background import Background
from ..inflation.modes import ModeStepper, freezing_time, start_time
from ..inflation.single.vertices import Vertex
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array
from .integrals import terms_of, triple_integrals
from .timegrid import eased_density, sample_count, smooth_grid
from .windows import kaiser_step

MAX_SAMPLES = 40_000
_MAX_LEG_VALUES = 2_500_000  # modes times samples; each takes about 200 bytes


@dataclass(frozen=True)
class Plan:
    """The settings in time. Every error is meant to fall like exp(-strength)."""

    strength: float
    flat: float  # the window is 1 out to this k |tau_s|
    spare: float = 1.0  # e-folds to leave for a stricter plan if the background ends early
    to_the_end: bool = False  # integrate to the end of the background, frozen or not

    def stricter(self) -> "Plan":
        """A plan with a deeper window, finer steps and a later end."""
        return replace(self, strength=self.strength + 3, flat=1.2 * self.flat + 2)

    def check(self) -> "Plan":
        """The plan against which this one's error is measured."""
        return replace(self.stricter(), spare=0.0)

    @cached_property
    def window(self) -> Piecewise:
        """What multiplies each leg. The slowest oscillation in the cube is exp(i k |tau_s|)."""
        return kaiser_step(self.strength, self.flat, 0.9)

    @cached_property
    def switch(self) -> Piecewise:
        """What turns the expansion on. It would excite a mode at the frequency 2."""
        return kaiser_step(self.strength, self.window.edges[-1], 1.3)

    def step_rate(self, frequency: Array, detail: Array) -> Array:
        """Runge-Kutta steps per e-fold, for modes of this frequency on this background."""
        phase = min(1.1, 0.9 * np.exp((16 - self.strength) / 10))  # of the oscillation, per step
        return (frequency + 2 + detail / 2) / phase

    def sample_rate(self, frequency: Array, clock: Array, detail: Array) -> Array:
        """Samples per e-fold that keep the trapezoid rule's aliases below the plan's error.

        Three legs oscillate at 3 `frequency`, and their windows spread that to about 5. A mode's
        frequency is `clock` times its k |tau_s|, and none counts beyond the window's edge.
        """
        windowed = clock * (5.2 * self.flat + 4 * (self.window.edges[-1] - self.flat))
        fastest = np.minimum(5.2 * frequency, windowed)
        return (fastest + 0.8 * self.strength) / (2 * np.pi) + detail * self.strength / 22


class WindowIntegrator:
    """Computes S and P for any wavenumbers in a range, by one plan."""

    def __init__(self, background: Background, k_min: float, k_max: float, plan: Plan) -> None:
        self.plan = plan
        depth = plan.switch.edges[-1]
        start = start_time(background, k_min, depth)
        motion = 0.0 if plan.to_the_end else np.exp(1 - plan.strength)
        end = freezing_time(background, k_min, k_max, motion, plan.spare)

        times = background.samples.N
        times = np.concatenate([[start], times[(times > start) & (times < end)], [end]])
        horizon, _, sound_time = background._mode_table(times)
        detail = np.interp(times, background.samples.N, background._detail)
        density = plan.sample_rate(horizon * k_max, horizon / sound_time, detail)
        counts = sample_count(times, eased_density(times, density))
        if counts[-1] > MAX_SAMPLES:
            raise SizeError(
                f"The model needs {counts[-1]:.0f} time samples, and the limit is {MAX_SAMPLES}. "
                "Narrow the k range, loosen tol, or make the features wider or slower."
            )
        grid, weights = smooth_grid(times, counts)
        rate = plan.step_rate(horizon * np.minimum(k_max, depth / sound_time), detail)
        self.stepper = ModeStepper(background, plan.switch, grid, np.interp(grid, times, rate))
        self.state = background(grid[1:])
        self._weights = weights[1:]

    @property
    def most_modes(self) -> int:
        """How many wavenumbers `shape` can take within its memory."""
        return _MAX_LEG_VALUES // len(self._weights)

    def shape(self, k: Array, vertices: tuple[Vertex, ...]) -> Array:
        """S at every triple of the ascending wavenumbers k."""
        return self.shape_and_power(k, vertices)[0]

    def shape_and_power(self, k: Array, vertices: tuple[Vertex, ...]) -> tuple[Array, Array]:
        """The same, with P at each k."""
        window, sound_time = self.plan.window, -self.state.tau_s
        legs, power = self.stepper.legs(k, window, self.state)
        weights = np.array([vertex.coupling(self.state) for vertex in vertices]) * self._weights
        first = np.searchsorted(-sound_time, -window.edges[-1] / k)
        terms = terms_of(vertices)
        return triple_integrals(legs, k ** terms.powers[:, None], weights, terms, first), power
