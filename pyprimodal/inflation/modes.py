"""The mode functions of the curvature perturbation, from the Fortran stepper."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError
from ..support.native import check_status, kernels, threads_for
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array, ComplexArray
from .background import Background, BackgroundState
from .single.freezing import log_motion
from .single.start import LateStartError

_STAGE_TIMES = kernels.stage_times()
_FLOPS_A_STEP = 1500
_MOST_MOTION = 1e-4  # of zeta per e-fold, above which modes do not count as frozen at all


@dataclass(frozen=True, eq=False)
class Modes:
    """Mode functions in the Bunch-Davies vacuum, with ``zeta ~ exp(-i k tau_s)`` at early times.

    Each mode's constant phase is chosen to make it real and positive at the end.

    Attributes
    ----------
    k : ndarray, shape (modes,)
    N : ndarray, shape (times,)
        E-folds since the pivot, from when the least k is in its vacuum until all are frozen.
    zeta, dzeta : masked complex ndarray, shape (modes, times)
        zeta_k and its derivative in N. A mode is masked before its own vacuum has been set, which
        is a few e-folds inside the sound horizon.
    power : ndarray, shape (modes,)
        The dimensionless spectrum ``k^3 |zeta_k|^2 / (2 pi^2)`` at the end.
    """

    k: Array
    N: Array
    zeta: np.ma.MaskedArray
    dzeta: np.ma.MaskedArray
    power: Array


@dataclass(frozen=True, eq=False)
class ModeHistory:
    """What the stepper returns. Arrays in time have shape (modes, samples)."""

    k: Array
    state: ComplexArray  # (modes, [zeta, w]) at the end
    to_come: ComplexArray  # zeta(end) - zeta
    slope: ComplexArray

    @property
    def last(self) -> ComplexArray:
        """Zeta at the end."""
        return self.state[:, 0]

    @property
    def power(self) -> Array:
        """The dimensionless spectrum at the end."""
        return self.k**3 * np.abs(self.last) ** 2 / (2 * np.pi**2)


class ModeStepper:
    """Steps any set of modes through fixed sample times.

    `switch` turns the expansion on as a function of k |tau_s|; each mode starts at its far edge.
    `times[0]` is the earliest start and is not a sample. `rate` is the Runge-Kutta steps wanted
    per e-fold at each time.
    """

    def __init__(
        self, background: Background, switch: Piecewise, times: Array, rate: Array
    ) -> None:
        self._background = background
        self._switch = switch
        gaps = np.diff(times)
        counts = np.ceil(gaps * np.maximum(rate[:-1], rate[1:])).astype(np.int32)
        self._sample_step = np.cumsum(counts, dtype=np.int32)
        self._steps = np.repeat(gaps / counts, counts)
        within = np.arange(len(self._steps)) - np.repeat(self._sample_step - counts, counts)
        self._starts = np.repeat(times[:-1], counts) + within * self._steps
        self._stage_values = background._mode_table(
            self._starts[:, None] + self._steps[:, None] * _STAGE_TIMES
        )

    def evolve(
        self,
        k: Array,
        *,
        history: bool = True,
        phase_removed: bool = False,
        state: ComplexArray | None = None,
    ) -> ModeHistory:
        """Evolve from the vacuum, or from a given `state` at the first time."""
        if state is None:
            first_step, vacuum = self._vacuum(k)
            state = np.sqrt(vacuum / k)[:, None] * np.array([1, -1j])
        else:
            first_step = np.ones(len(k), dtype=np.int32)
        samples = self._sample_step if history else self._sample_step[-1:]
        return ModeHistory(k, *self._step(k, first_step, samples, state, phase_removed, False))

    def legs(
        self, k: Array, window: Piecewise, at_samples: BackgroundState
    ) -> tuple[ComplexArray, Array]:
        """The windowed legs, (2, modes, samples), and the dimensionless spectrum at the end."""
        first_step, vacuum = self._vacuum(k)
        identity = np.broadcast_to([1, 1j], (len(k), 2))
        _, to_zeta, to_w = self._step(k, first_step, self._sample_step, identity, False, True)
        horizon = at_samples.c_s / (at_samples.a * at_samples.H)
        legs, variance, status = kernels.legs(
            k,
            np.searchsorted(self._sample_step, first_step) + 1,
            vacuum,
            np.array([horizon, -at_samples.tau_s]).T,
            window.edges,
            window.series.T,
            to_zeta,
            to_w,
        )
        check_status(status, "leg kernel")
        return legs.T, k**3 * variance / (2 * np.pi**2)

    def _step(
        self,
        k: Array,
        first_step: NDArray[np.int32],
        samples: NDArray[np.int32],
        state: ComplexArray,
        phase_removed: bool,
        transfers: bool,
    ) -> list[ComplexArray]:
        *found, status = kernels.modes(
            k,
            first_step,
            self._steps,
            self._stage_values.T,
            self._switch.edges,
            self._switch.series.T,
            samples,
            phase_removed,
            transfers,
            threads_for(_FLOPS_A_STEP * len(k) * len(self._steps)),
            state,
        )
        check_status(status, "mode stepper")
        return found

    def power(self, k: Array) -> Array:
        """The dimensionless spectrum at the last time."""
        return self.evolve(k, history=False).power

    def _vacuum(self, k: Array) -> tuple[NDArray[np.int32], Array]:
        """The step at which each mode starts, and its k |zeta|^2 in the Bunch-Davies vacuum."""
        sound_time = self._stage_values[2, :, 0]
        first_step = np.maximum(1, np.searchsorted(-sound_time, -self._switch.edges[-1] / k))
        start = self._background(self._starts[first_step - 1])
        return first_step.astype(np.int32), start.c_s / (4 * start.epsilon * start.a**2)


def start_time(background: Background, k_min: float, depth: float) -> float:
    """When k_min |tau_s| = depth, which must be after the background starts."""
    missing = np.log(depth / (k_min * -background.samples.tau_s[0]))
    if missing > 0:
        raise LateStartError(
            f"The start is too late for k_min = {k_min:g}: {np.ceil(10 * missing) / 10:.1f} "
            f"e-folds are missing, as its mode must begin {np.log(depth):.1f} e-folds inside the "
            f"sound horizon. {background._earlier_advice(missing)} Or raise k_min above "
            f"{1.05 * k_min * np.exp(missing):.2g}."
        )
    return float(background._time_at(depth / k_min))


def freezing_time(
    background: Background, k_min: float, k_max: float, motion: float, spare: float
) -> float:
    """When zeta'/zeta has fallen below `motion` for good, for every mode in the range.

    If the background ends sooner, the time is `spare` e-folds before its end, so that a later end
    can show what is lost.
    """
    state = background.samples
    depth = k_max * state.c_s / (state.a * state.H)
    speed = log_motion(state.N, state.epsilon, state.H, state.c_s, depth, k_max / k_min)
    end = state.N[-1] if background.end is None else min(background.end, state.N[-1])
    if np.interp(end, state.N, speed) > np.log(_MOST_MOTION):
        raise ModelError(
            f"The modes up to k_max = {k_max:g} never freeze: {background._last_event}, "
            f"{end:.1f} e-folds after the pivot, while zeta is still changing. They need about 7 "
            "e-folds of slow roll after k_max leaves the sound horizon, and after any "
            "ultra-slow roll. Lower k_max, or move the pivot earlier."
        )
    with np.errstate(divide="ignore"):
        moving = np.flatnonzero((speed > np.log(motion)) & (end > state.N))
    return float(min(state.N[moving[-1] + 1], end - spare))
