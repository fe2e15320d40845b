"""The mode functions of the curvature perturbation, from the Fortran stepper."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError
from ..native import check_status, kernels, threads_for
from ..piecewise import Piecewise
from ..wavenumbers import Array, ComplexArray
from .background import Background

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
            first_step, state = self._vacuum(k)
        else:
            first_step = np.ones(len(k), dtype=np.int32)
        state, to_come, slope, status = kernels.modes(
            k,
            first_step,
            self._steps,
            self._stage_values.T,
            self._switch.edges,
            self._switch.series.T,
            self._sample_step if history else self._sample_step[-1:],
            phase_removed,
            threads_for(_FLOPS_A_STEP * len(k) * len(self._steps)),
            state,
        )
        check_status(status, "mode stepper")
        return ModeHistory(k, state, to_come, slope)

    def power(self, k: Array) -> Array:
        """The dimensionless spectrum at the last time."""
        return self.evolve(k, history=False).power

    def _vacuum(self, k: Array) -> tuple[NDArray[np.int32], ComplexArray]:
        sound_time = self._stage_values[2, :, 0]
        first_step = np.maximum(1, np.searchsorted(-sound_time, -self._switch.edges[-1] / k))
        start = self._background(self._starts[first_step - 1])
        zeta = np.sqrt(start.c_s / (4 * start.epsilon * k)) / start.a
        return first_step.astype(np.int32), np.array([zeta, -1j * zeta]).T


def start_time(background: Background, k_min: float, depth: float) -> float:
    """When k_min |tau_s| = depth, which must be after the background starts."""
    missing = np.log(depth / (k_min * -background.samples.tau_s[0]))
    if missing > 0:
        raise ModelError(
            f"The start is too late for k_min = {k_min:g}: {np.ceil(10 * missing) / 10:.1f} "
            f"e-folds are missing, as its mode must begin {np.log(depth):.1f} e-folds inside the "
            "sound horizon. Move phi_start further uphill, or raise k_min."
        )
    return float(background._time_at(depth / k_min))


def freezing_time(
    background: Background, k_min: float, k_max: float, motion: float, spare: float
) -> float:
    """When zeta'/zeta has fallen below `motion` for good, for every mode in the range.

    If the background ends sooner, the time is `spare` e-folds before the modes are at their
    stillest, so that a later end can show what is lost.
    """
    state = background.samples
    depth = k_max * state.c_s / (state.a * state.H)
    # zeta' is a momentum over this inertia, and the momentum keeps the most that it has gained.
    inertia = 3 * state.N + np.log(state.epsilon * state.H / state.c_s**2)
    gained = inertia + 2 * np.log(np.minimum(depth, 1))
    outside = np.maximum.accumulate(depth * k_min / k_max < 1)
    speed = np.maximum.accumulate(np.where(outside, gained, -np.inf)) - inertia
    speed[~outside] = 0.0
    stillest = int(np.argmin(speed))
    if speed[stillest] > np.log(_MOST_MOTION):
        raise ModelError(
            f"The modes up to k_max = {k_max:g} never freeze: {background._ending}, "
            f"{state.N[-1]:.1f} e-folds after the pivot. They need about 7 e-folds of inflation "
            "after k_max leaves the sound horizon. Lower k_max, or move the pivot earlier."
        )
    moving = np.flatnonzero(speed[: stillest + 1] > np.log(motion))
    return float(min(state.N[min(moving[-1] + 1, stillest)], state.N[stillest] - spare))
