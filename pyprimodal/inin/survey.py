"""Reads from the background how deep inside the horizon the modes interact."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import SizeError
from ..inflation.background import Background, BackgroundState
from ..support.native import apply_weights
from ..support.wavenumbers import Array
from .integrator import Plan

_SMOOTH = 3.0  # panels per e-fold, below which a background has no feature
_FREQUENCY_PER_PANEL = 4.5
_DEEPEST = 1500.0  # k |tau_s|; a feature with higher frequencies counts as a kink


@dataclass(frozen=True, eq=False)
class Survey:
    """What a model needs, as far as its background can tell."""

    plan: Plan
    log_k: Array
    frequency: Array  # of the oscillations of S in ln k, at each of these
    contrast: float  # how much more precisely than the bulk the squeezed corner must be known


def while_crossing(background: Background, k_min: float, k_max: float) -> BackgroundState:
    """The background at evenly spaced crossings of the sound horizon."""
    return background(background._time_at(1 / _log_spaced(k_min, k_max, 15)))


def survey_features(background: Background, k_min: float, k_max: float, tol: float) -> Survey:
    """Choose the plan for a tolerance."""
    crossing = while_crossing(background, k_min, k_max)
    slow_roll = float(np.median(crossing.epsilon + np.abs(crossing.eta)))
    kinetic = float(np.median(np.abs(crossing.c_s**-2 - 1) + 2 * np.abs(crossing.r)))
    share = kinetic / (kinetic + slow_roll)

    def contrast(flat: float) -> float:
        # There S is a small remainder for a low sound speed, and a feature takes it through zero.
        return min(k_max / k_min, max(1 + kinetic / slow_roll, 2e4 if flat else 1.0))

    def plan_for(flat: float) -> Plan:
        # Non-canonical vertices have more derivatives, which magnify the window's leak.
        margin = 20 + 250 * share * (1 + flat / 20) ** 2
        margin *= max(1.0, contrast(flat) / 200)
        return Plan(float(np.ceil(2 * np.log(margin / tol)) / 2), flat)

    log_k = np.linspace(np.log(k_min), np.log(k_max), 64)
    depth = np.zeros_like(log_k)
    sound_time = -background.samples.tau_s
    detail = np.where(k_max * sound_time > 1, background._detail, 0.0)
    detail[k_min * sound_time > _FREQUENCY_PER_PANEL * detail] = 0.0
    if detail.max() > _SMOOTH:
        reach = np.minimum(_FREQUENCY_PER_PANEL * detail, k_max * sound_time)[detail > _SMOOTH]
        frequency = min(_FREQUENCY_PER_PANEL * detail.max(), _DEEPEST)
        probe = _WindowProbe(background, log_k, frequency, kinetic)
        flat = 0.0
        while flat < min(reach.max(), _DEEPEST):
            deeper = 1.12 * flat + 2
            strength = plan_for(flat).strength + round(math.log1p(flat / 20))
            change = probe.change(Plan(strength, flat), Plan(strength, deeper))
            depth[change > tol / 10 * (kinetic + slow_roll)] = deeper
            flat = deeper
        kink = _earliest_kink(background.samples, detail, tol / 10 * (kinetic + slow_roll), k_max)
        depth = np.maximum(depth, np.exp(log_k) * kink)
    flat = float(depth.max())
    return Survey(plan_for(flat), log_k, _frequency(log_k, depth), contrast(flat))


def _earliest_kink(state: BackgroundState, detail: Array, least: float, k_max: float) -> float:
    """|tau_s| of the first feature too sharp for the probe, or 0. Every mode inside feels it."""
    signals = np.array([state.eta, state.epsilon_s])
    drift = 3 * np.abs(signals[:, 1:]).sum(axis=0) * np.diff(state.N)
    jumps = np.abs(np.diff(signals)).sum(axis=0) - drift
    found = np.flatnonzero((_FREQUENCY_PER_PANEL * detail[:-1] > _DEEPEST) & (jumps > least))
    if not len(found):
        return 0.0
    sound_time = float(-state.tau_s[found[0]])
    if k_max * sound_time > _DEEPEST:
        raise SizeError(
            f"A kink or very sharp feature at phi = {state.phi[found[0]]:.6g} makes S oscillate "
            f"{k_max * sound_time / np.pi:.3g} times across the range, which is beyond the limit. "
            "Smooth the feature, start after it, or lower k_max."
        )
    return sound_time


def _frequency(log_k: Array, depth: Array) -> Array:
    """From the deepest k |tau_s| at which each mode feels a feature.

    A resonance gives a constant depth near its frequency. A step gives a depth that grows like k,
    and twice that frequency. Each also shows in smaller k, as an oscillation linear in k.
    """
    growth = np.maximum(0.0, depth - np.interp(log_k - 1, log_k, depth))
    if log_k[-1] - log_k[0] < 1:
        growth = 0.6 * depth  # too short a range to tell the two apart
    per_k = (depth + 1.5 * growth + np.minimum(depth, 5)) * np.exp(-log_k)
    frequency = np.maximum.accumulate(per_k[::-1])[::-1] * np.exp(log_k)
    # Off the tetrapyd, where K is smaller, the same feature reaches somewhat larger k.
    return np.maximum(frequency, 0.6 * np.interp(log_k - 1, log_k, frequency))


def _log_spaced(low: float, high: float, count: int) -> Array:
    return low * (high / low) ** (np.arange(count) / (count - 1))


class _WindowProbe:
    """A model of the squeezed integrand, coupling * x^n * exp(2ix) * W(x)^2 with x = k |tau_s|.

    Squeezed and folded triangles resonate deepest. On a grid even in ln |tau_s|, the model's
    integral for every k is one correlation, and it needs no mode functions.
    """

    def __init__(
        self, background: Background, log_k: Array, frequency: float, kinetic: float
    ) -> None:
        self._log_k = log_k
        self._kinetic = kinetic
        self._step = 2 * np.pi / (5 * frequency + 300)
        earliest = max(background._clock[0], -np.log(2 * frequency + 100) + log_k[0])
        latest = min(background._clock[-1], log_k[-1] + np.log(2))
        self._clock = np.arange(latest, earliest, -self._step)  # back in time, so x grows
        state = background(background._exact_time_at(np.exp(-self._clock)))
        self._signals = [state.eta]
        if kinetic:
            self._signals += [state.epsilon_s, np.gradient(state.r, self._step) / kinetic]

    def change(self, shallow: Plan, deep: Plan) -> Array:
        """How much the integral changes from one window to another, at each surveyed k."""
        low = np.log(max(shallow.flat, 0.5))
        log_x = np.arange(low, np.log(deep.window.edges[-1]), self._step)
        # The kernel's first point meets the clock's i-th for the mode with this ln k.
        log_k = low + self._clock[: max(0, len(self._clock) - len(log_x) + 1)]
        first = int(np.count_nonzero(log_k > self._log_k[-1] + self._step))
        if first == len(log_k):
            return np.zeros_like(self._log_k)
        stride = max(1, min(len(log_x) // 16, int(0.05 / self._step)))
        chosen = slice(first, None, stride)

        x = np.exp(log_x)
        wave = (deep.window(x)[0] ** 2 - shallow.window(x)[0] ** 2) * np.exp(2j * x) * self._step
        kernel = (wave * x * (1 + self._kinetic * x)).view(float).reshape(-1, 2).T
        total = np.zeros(len(log_k[chosen]))
        for signal in self._signals:
            sums = np.hypot(*apply_weights(sliding_window_view(signal, len(x))[chosen], kernel))
            total += np.maximum(0.0, sums - 1e-14 * np.abs(kernel).sum())  # less rounding noise
        nearest = np.rint((log_k[chosen] - self._log_k[0]) / np.diff(self._log_k[:2])).astype(int)
        change = np.interp(self._log_k, log_k[chosen][::-1], total[::-1], left=0.0)
        inside = nearest >= 0
        np.maximum.at(change, np.minimum(nearest[inside], len(change) - 1), total[inside])
        return change
