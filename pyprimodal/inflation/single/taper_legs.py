"""The legs of the taper method, projected on a working basis at each sample time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...errors import ModelError
from ...inin.integrator import start_time
from ...inin.plan import SWITCH_BANDWIDTH
from ...inin.timegrid import Steps
from ...inin.windows import kaiser_step
from ...modal.basis import Basis
from ...support.native import apply_weights
from ...support.piecewise import gauss_rule, spread
from ...support.wavenumbers import Array, ComplexArray
from ..background import BackgroundState
from ..modes import ALWAYS_ON
from .dynamics import FieldDynamics
from .plane_waves import oscillatory_weights

#: The working basis holds k L0 and L1 / k, which are both nearly flat at small k.
LEG_POWERS = (1, -1)

_MAX_SAMPLES = 400_000
_PANEL_POINTS, _PANEL_PHASE = 28, 32.0  # the phase is that of 3 k_max across a panel
_STRETCH = 4000  # samples held at once
_FIRST_PASS = 0.1  # a rough share of the work, for the progress bar alone
_REACH = 5.0  # widths of the Gaussian, beyond which it is dropped
# These keep the errors of the modes near 1e-7, far below those of the working basis.
_BURN_IN_STRENGTH, _FROZEN = 20.0, 1e-7
_STEPS_A_RADIAN, _BURN_IN_STEPS_A_RADIAN, _LEAST_STEP_RATE = 2.0, 3.0, 4.0


@dataclass(frozen=True)
class Taper:
    """The integrand is multiplied by exp(-((|tau_s| - onset) / width)^2) before the onset.

    This is eq. 3.29 of Clarke & Shellard.
    """

    onset: float
    width: float


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some consecutive samples."""

    state: BackgroundState
    weights: ComplexArray  # for an integral in N
    legs: ComplexArray  # (2, functions, samples)


def projected_legs(
    dynamics: FieldDynamics,
    basis: Basis,
    taper: Taper,
    modes: int,
    report: Callable[[float], None],
) -> Iterator[Stretch]:
    """The legs, from `modes` Gauss-Legendre samples in k, a stretch of time after another.

    `report` is told the share of the work that is done.
    """
    points, k_weights = gauss_rule(modes)
    middle, half = (basis.k_max + basis.k_min) / 2, (basis.k_max - basis.k_min) / 2
    k = middle + half * points
    projector = basis(k).T * half
    sound_time, weights = _time_rule(dynamics, basis.k_min, basis.k_max, taper)
    state = np.array([_vacuum(dynamics, wavenumber, sound_time[0]) for wavenumber in k])
    times = dynamics.clock.exact_time_at(sound_time)
    sound_time, weights = sound_time[1:], weights[1:]  # the first time is the start, and no sample

    # The phase goes back in as the geometric mean of the range crosses the horizon.
    switch = int(np.count_nonzero(sound_time * math.sqrt(basis.k_min * basis.k_max) > 1))
    bounds = [*range(0, switch, _STRETCH), switch, len(sound_time)]
    stages = []
    for low, high in pairwise(bounds):
        if low == switch:
            state = state * np.exp(1j * k * sound_time[switch - 1])[:, None]
        span = times[low : high + 1]
        rate = _STEPS_A_RADIAN * basis.k_max * dynamics.clock(span).horizon + _LEAST_STEP_RATE
        stepper = dynamics.stepper(Steps.through(span, rate), ALWAYS_ON)
        stages.append((slice(low, high), stepper, state))
        state = stepper.evolve(k, history=False, phase_removed=low < switch, state=state).state
        report(_FIRST_PASS * high / len(sound_time))

    # The legs need zeta(end), so a second pass makes them.
    last = state[:, :1]
    for part, stepper, state in stages:
        early = part.start < switch
        history = stepper.evolve(k, phase_removed=early, state=state)
        change = last - history.state[:, :1] + history.to_come
        smooth = np.abs(last) ** 2 - last * change.conj(), last * history.slope.conj()
        rule = k_weights[:, None] + 0j
        if early:
            phase = np.exp(-1j * middle * sound_time[part])
            rule = oscillatory_weights(modes, half * sound_time[part]).T * phase
        legs = [
            _projected(projector * k ** (2 + power), values * rule)
            for power, values in zip(LEG_POWERS, smooth, strict=True)
        ]
        now = dynamics.background.state_at(times[1:][part])
        yield Stretch(now, weights[part] * now.a * now.H / now.c_s, np.array(legs))
        report(_FIRST_PASS + (1 - _FIRST_PASS) * part.stop / len(sound_time))


def _projected(projector: Array, values: ComplexArray) -> ComplexArray:
    real, imaginary = (apply_weights(part.T, projector) for part in (values.real, values.imag))
    return real + 1j * imaginary


def _vacuum(dynamics: FieldDynamics, k: float, sound_time: float) -> ComplexArray:
    """A mode's state, less its phase, after a burn-in that ends at |tau_s| = `sound_time`.

    A sudden start would not do: its excited part oscillates in k far too fast for the samples.
    """
    switch = kaiser_step(_BURN_IN_STRENGTH, k * sound_time, SWITCH_BANDWIDTH)
    start_time(dynamics, k, switch.edges[-1])
    times = dynamics.clock.exact_time_at(switch.edges[[-1, 0]] / k)
    rate = _BURN_IN_STEPS_A_RADIAN * k * dynamics.clock(times).horizon
    stepper = dynamics.stepper(Steps.through(times, rate), switch)
    return stepper.evolve(np.array([k]), history=False, phase_removed=True).state[0]


def _time_rule(
    dynamics: FieldDynamics, k_min: float, k_max: float, taper: Taper
) -> tuple[Array, ComplexArray]:
    """Descending |tau_s|, and weights in it that hold the taper and the oscillation at 3 k_max."""
    frequency, earliest = 3 * k_max, taper.onset + _REACH * taper.width
    panels = math.ceil(earliest * frequency / _PANEL_PHASE)
    if panels * _PANEL_POINTS > _MAX_SAMPLES:
        raise ModelError(
            f"The taper method needs {panels * _PANEL_POINTS} time samples here, and its limit is "
            f'{_MAX_SAMPLES}. Narrow the k range, or use method="window".'
        )
    clock = dynamics.clock
    latest = clock(np.array(dynamics.readout(k_min, k_max, _FROZEN, 0.0).time)).sound_time
    edges = np.concatenate(
        [
            np.linspace(latest, earliest, panels + 1),
            clock(clock.edges).sound_time,
            [taper.onset],
        ]
    )
    edges = np.unique(edges[(edges >= latest) & (edges <= earliest)])
    points, halves = gauss_rule(_PANEL_POINTS)[0], np.diff(edges)[:, None] / 2
    sound_time = spread(edges[:-1], edges[1:], points)
    weights = oscillatory_weights(_PANEL_POINTS, frequency * halves[:, 0])
    weights *= halves * np.exp(1j * frequency * halves * points)
    weights *= np.exp(-((np.maximum(0.0, sound_time - taper.onset) / taper.width) ** 2))
    return sound_time.ravel()[::-1], weights.ravel()[::-1]
