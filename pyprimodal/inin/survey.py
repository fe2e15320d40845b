"""Reads from the background how deep inside the horizon the modes interact, and plans for it.

A window that falls before the deepest interaction gives a wrong answer that no check can see, as a
slightly deeper window misses it too. So that depth is found here, from the background alone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import SizeError
from ..support.cache import cached
from ..support.native import kernels
from ..support.piecewise import lobatto_transform
from ..support.wavenumbers import Array
from .clock import PANEL_POINTS, Clock
from .dynamics import Dynamics, Strengths
from .plan import Plan

_SURVEYED_MODES = 64
_PER_PANEL = PANEL_POINTS - 1  # samples of the clock in a panel, whose last point begins the next
_SMOOTH_DETAIL = 3.0  # panels per e-fold, below which a background has no feature
# A polynomial on one panel holds no oscillation faster than this many radians to rounding.
_FREQUENCY_PER_PANEL = 4.5
_DEEPEST = 1500.0  # k |tau_s|; a feature with higher frequencies is too fast to probe
_DEEPER_FACTOR, _DEEPER_BY = 1.12, 2.0  # from one trial window to the next
_FEATURE_SHARE = 0.1  # of tol, for what lies beyond the window
_SMOOTH_DRIFT = 3.0  # of a signal in an e-fold, as after a kink; only a faster change is a jump

# The window's leak, exp(-strength), is magnified by these factors on its way to S.
_CANONICAL_MARGIN = 20.0
_DERIVATIVE_MARGIN = 250.0  # more derivatives bring more powers of the depth
_WINDOW_MIDDLE = 20.0  # about the depth at which a window with no flat part is half open
_CONTRAST_IN_THE_MARGIN = 200.0  # the margins above already allow for this much contrast
# A feature takes S through zero in squeezed triangles, where it must be this much more precise.
_FEATURE_CONTRAST = 2e4
# A panel holds no feature if these Chebyshev terms of its signals are below this share of tol. A
# resonance has a hundredth of its size in them, and adds up over some tens of panels.
_WIGGLE_ORDERS, _UNSEEN_SHARE = [4, 5], 1e-4
_RADIANS_IN_THE_MARGIN = 100.0  # the margins allow for steps through this many
_MOST_FIRST_STRENGTH = 27.0  # the margins are generous, and the probes can ask for more

# How the frequency of S in ln k follows from the depth at which a mode feels a feature.
_GROWTH_GAIN = 1.5  # a step's depth grows by 0.63 of itself in an e-fold, and it rings at twice it
_SHORT_RANGE_GROWTH = 0.6  # that of a step, for a range too short to measure it
_RESONANCE_WIDTH = 5.0  # radians per e-fold that the onset of a feature adds

# The grid resolves this multiple of the features' frequency, and the fall of any window on top.
_FASTEST_MULTIPLE, _WINDOW_FREQUENCY = 5.0, 300.0
# It reaches back to twice the depth of resonance, and as far again as a window takes to fall.
_DEPTH_MULTIPLE, _WINDOW_LENGTH = 2.0, 100.0
_SHALLOWEST = 0.5  # the depth at which all windows are still 1
_WIDEST_STRIDE = 0.05  # in ln k, between the modes that are tried
_TRIES_PER_WINDOW = 16  # so that a narrow feature cannot slip between two modes' windows
_GRIDS_AN_OCTAVE = 4  # steps are rounded down to these, so that similar models share their kernels
_ROUNDING = 1e-14  # of the sum of a kernel's magnitudes


@dataclass(frozen=True, eq=False)
class Survey:
    """What a model needs, as far as its background can tell."""

    plan: Plan
    log_k: Array
    frequency: Array  # of the oscillations of S in ln k, at each of these
    contrast: float  # how much more precisely than the bulk the squeezed corner must be known


def survey_features(dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> Survey:
    """Choose the plan for a tolerance."""
    strengths, width = dynamics.strengths(k_min, k_max), k_max / k_min
    log_k = np.linspace(np.log(k_min), np.log(k_max), _SURVEYED_MODES)
    depth = _interaction_depth(dynamics, log_k, strengths, tol)
    flat = float(depth.max())
    plan = plan_for(strengths, max(flat, strengths.least_depth), width, tol)
    return Survey(plan, log_k, _frequency(log_k, depth), _contrast(strengths, flat, width))


class Bounds:
    """Plans that take every feature to be as strong and as fast as its panels allow.

    They are up to three times deeper than a survey would find, but cost next to nothing.
    """

    def __init__(self, dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> None:
        self._dynamics, self._k_min, self._k_max, self._tol = dynamics, k_min, k_max, tol
        clock, self._strengths = dynamics.clock, dynamics.strengths(k_min, k_max)
        detail, _ = _feature_reach(clock, clock.detail, k_min, k_max)
        # A formula can ask for narrow panels where nothing happens, as at a step of no height.
        chosen = np.flatnonzero(
            detail[:-1:_PER_PANEL] + detail[_PER_PANEL - 1 :: _PER_PANEL] > _SMOOTH_DETAIL
        )
        is_seen = np.zeros(len(clock.edges) - 1, dtype=bool)
        if len(chosen):
            span = slice(chosen[0] * _PER_PANEL, (chosen[-1] + 1) * _PER_PANEL + 1)
            on_panels = sliding_window_view(
                dynamics.signals(clock.times[span]), PANEL_POINTS, axis=1
            )
            terms = on_panels[:, ::_PER_PANEL] @ lobatto_transform(PANEL_POINTS)[_WIGGLE_ORDERS].T
            least = _UNSEEN_SHARE * tol * (self._strengths.derivative + self._strengths.slow_roll)
            is_seen[chosen[0] : chosen[-1] + 1] = np.abs(terms).sum(axis=(0, 2)) > least
        self._detail = detail * np.append(np.repeat(is_seen, _PER_PANEL), is_seen[-1])

    def survey(self) -> Survey:
        """What a table of the whole range would need at most."""
        log_k = np.linspace(np.log(self._k_min), np.log(self._k_max), _SURVEYED_MODES)
        fast = np.flatnonzero(self._detail > _SMOOTH_DETAIL)[::_PER_PANEL]
        depths = np.outer(np.exp(log_k), self._dynamics.clock.samples.sound_time[fast])
        felt = (depths > 1) & (depths < _FREQUENCY_PER_PANEL * self._detail[fast])
        depth = np.max(depths * felt, axis=1, initial=0.0)
        flat, width = float(depth.max()), self._k_max / self._k_min
        plan = plan_for(self._strengths, flat, width, self._tol)
        return Survey(
            plan, log_k, _frequency(log_k, depth), _contrast(self._strengths, flat, width)
        )

    def plan(self, low: float, high: float) -> Plan:
        """The plan for longest sides from `low` to `high`, with any other sides in the range."""
        strengths = self._dynamics.strengths(low, high)
        _, reach = _feature_reach(self._dynamics.clock, self._detail, low, high)
        flat = max(reach, strengths.least_depth)
        plan = plan_for(strengths, flat, high / self._k_min, self._tol)
        # The steps' errors add up over the radians that a mode turns through.
        more = round(2 * math.log1p(flat / _RADIANS_IN_THE_MARGIN)) / 2
        return replace(plan, strength=min(plan.strength + more, _MOST_FIRST_STRENGTH))


def plan_for(strengths: Strengths, flat: float, width: float, tol: float) -> Plan:
    """The plan whose window is flat to some depth, for a range with k_max / k_min = `width`."""
    share = strengths.derivative / (strengths.derivative + strengths.slow_roll)
    margin = _CANONICAL_MARGIN + _DERIVATIVE_MARGIN * share * (1 + flat / _WINDOW_MIDDLE) ** 2
    margin *= max(1.0, _contrast(strengths, flat, width) / _CONTRAST_IN_THE_MARGIN)
    # Half-whole strengths let the windows of similar models come from a cache.
    return Plan(float(np.ceil(2 * np.log(margin / tol)) / 2), flat, fineness=strengths.fineness)


def _contrast(strengths: Strengths, flat: float, width: float) -> float:
    """At a low sound speed, large terms cancel in squeezed triangles and leave a slow-roll S."""
    cancelled = 1 + strengths.derivative / strengths.slow_roll
    return min(width, max(cancelled, _FEATURE_CONTRAST if flat else 1.0))


def _feature_reach(clock: Clock, detail: Array, k_min: float, k_max: float) -> tuple[Array, float]:
    """The detail where it bears on a range of k, and the greatest depth at which it does, or 0.

    A feature counts if some mode is inside the horizon, and slow enough to resonate with it.
    """
    sound_time = clock.samples.sound_time
    detail = np.where(k_max * sound_time > 1, detail, 0.0)
    detail[k_min * sound_time > _FREQUENCY_PER_PANEL * detail] = 0.0
    fast = detail > _SMOOTH_DETAIL
    depths = np.minimum(_FREQUENCY_PER_PANEL * detail[fast], k_max * sound_time[fast])
    return detail, float(depths.max(initial=0.0))


def _interaction_depth(dynamics: Dynamics, log_k: Array, strengths: Strengths, tol: float) -> Array:
    """For each k, the greatest k |tau_s| at which it feels a feature, or 0."""
    clock, (k_min, k_max) = dynamics.clock, map(math.exp, (log_k[0], log_k[-1]))
    depth = np.zeros(len(log_k))
    detail, reach = _feature_reach(clock, clock.detail, k_min, k_max)
    if not reach:
        return depth
    frequency = min(_FREQUENCY_PER_PANEL * detail.max(), _DEEPEST)
    probe = WindowProbe(dynamics, log_k, frequency, strengths.derivative)
    negligible = _FEATURE_SHARE * tol * (strengths.derivative + strengths.slow_roll)
    flat = 0.0
    while flat < min(reach, _DEEPEST):
        deeper = _DEEPER_FACTOR * flat + _DEEPER_BY
        # The probe's own leak grows with the depth, and must not pass for a feature.
        strength = plan_for(strengths, flat, k_max / k_min, tol).strength
        strength += round(math.log1p(flat / _WINDOW_MIDDLE))
        depth[probe.change(Plan(strength, flat), Plan(strength, deeper)) > negligible] = deeper
        flat = deeper
    return np.maximum(depth, np.exp(log_k) * _earliest_kink(dynamics, detail, negligible, k_max))


def _earliest_kink(dynamics: Dynamics, detail: Array, negligible: float, k_max: float) -> float:
    """|tau_s| of the first feature too sharp for the probe, or 0. Every mode inside feels it."""
    is_sharp = _FREQUENCY_PER_PANEL * detail[:-1] > _DEEPEST
    if not is_sharp.any():
        return 0.0
    times = dynamics.clock.times
    signals = dynamics.signals(times)
    drift = _SMOOTH_DRIFT * np.abs(signals[:, 1:]).sum(axis=0) * np.diff(times)
    found = np.flatnonzero(is_sharp & (np.abs(np.diff(signals)).sum(axis=0) - drift > negligible))
    if not len(found):
        return 0.0
    sound_time = float(dynamics.clock.samples.sound_time[found[0]])
    if k_max * sound_time > _DEEPEST:
        raise SizeError(
            f"A very fast or sharp feature, {times[found[0]]:.3g} e-folds after the pivot, makes S "
            "oscillate too often for a table. Narrow the k range."
        )
    return sound_time


def _frequency(log_k: Array, depth: Array) -> Array:
    """The frequency of S in ln k, from the depth at which each mode feels a feature.

    A resonance gives a constant depth near its frequency. A step gives a depth that grows like k,
    and twice that frequency. Each also shows in smaller k, as an oscillation linear in k.
    """
    if not depth.any():
        return depth
    growth = np.maximum(0.0, depth - np.interp(log_k - 1, log_k, depth))
    if log_k[-1] - log_k[0] < 1:
        growth = _SHORT_RANGE_GROWTH * depth
    per_k = (depth + _GROWTH_GAIN * growth + np.minimum(depth, _RESONANCE_WIDTH)) * np.exp(-log_k)
    return np.maximum.accumulate(per_k[::-1])[::-1] * np.exp(log_k)


class WindowProbe:
    """Models the squeezed integrand as signal * x^n * exp(2ix) * W(x)^2, with x = k |tau_s|.

    Squeezed and folded triangles resonate deepest. On a grid even in ln |tau_s|, the model's
    integral for every k is one correlation, and it needs no mode functions. n is 1 for slow-roll
    vertices, and 2 for those with more derivatives.
    """

    def __init__(
        self, dynamics: Dynamics, log_k: Array, frequency: float, derivative_strength: float
    ) -> None:
        clock = dynamics.clock
        self._log_k = log_k
        self._derivative_strength = derivative_strength
        octaves = math.log2(_FASTEST_MULTIPLE * frequency + _WINDOW_FREQUENCY)
        self._step = 2 * np.pi / 2 ** (math.ceil(_GRIDS_AN_OCTAVE * octaves) / _GRIDS_AN_OCTAVE)
        deepest = _DEPTH_MULTIPLE * frequency + _WINDOW_LENGTH
        earliest = max(clock.log_time[0], log_k[0] - np.log(deepest))
        latest = min(clock.log_time[-1], log_k[-1] - np.log(_SHALLOWEST))
        self._log_time = np.arange(latest, earliest, -self._step)  # back in time, so x grows
        self._signals = dynamics.signals(clock.exact_time_at(np.exp(-self._log_time)))

    def change(self, shallow: Plan, deep: Plan) -> Array:
        """How much the integral changes from one window to another, at each surveyed k."""
        plain, steep = _kernels(shallow, deep, self._step)
        kernel = plain + self._derivative_strength * steep
        # The kernel's first point meets the grid's i-th for the mode with this ln k.
        log_k = _least_log_depth(shallow) + self._log_time[: -len(kernel) + 1]
        first = int(np.count_nonzero(log_k > self._log_k[-1] + self._step))
        if first == len(log_k):
            return np.zeros_like(self._log_k)
        stride = max(1, min(len(kernel) // _TRIES_PER_WINDOW, int(_WIDEST_STRIDE / self._step)))
        log_k, rounding = log_k[first::stride], _ROUNDING * np.abs(kernel).sum()

        total = np.zeros(len(log_k))
        for signal in self._signals:
            total += np.maximum(
                0.0, kernels.sliding_sums(signal[first:], kernel, stride) - rounding
            )
        nearest = np.rint((log_k - self._log_k[0]) / (self._log_k[1] - self._log_k[0])).astype(int)
        change = np.interp(self._log_k, log_k[::-1], total[::-1], left=0.0)
        inside = nearest >= 0
        np.maximum.at(change, np.minimum(nearest[inside], len(change) - 1), total[inside])
        return change


def _least_log_depth(shallow: Plan) -> float:
    return math.log(max(shallow.flat, _SHALLOWEST))


@cached(64)
def _kernels(shallow: Plan, deep: Plan, step: float) -> tuple[Array, Array]:
    """The change of the model's integrand for n = 1 and 2, as rows of real and imaginary parts."""
    x = np.exp(np.arange(_least_log_depth(shallow), math.log(deep.window.edges[-1]), step))
    wave = (deep.window(x)[0] ** 2 - shallow.window(x)[0] ** 2) * np.exp(2j * x) * x * step
    parts = np.array([wave.real, wave.imag])
    return parts.T, (parts * x).T
