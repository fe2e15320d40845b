"""Which k CAMB reads, and how finely. Beyond a table it holds P constant, and says nothing."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..errors import InputError
from ..reports.spline_tables import LEAST_K
from ..support.wavenumbers import Array

_AGE = 14_000.0  # the conformal age in Mpc, which turns a multipole into k
_LEAST_AGE = 5_000.0  # that of any cosmology in a wide prior; H0 = 100 with no Lambda has 6,000
_NONLINEAR_K = 5.0  # in 1/Mpc, times the accuracy: the least that CAMB takes for non-linear lensing
_OVERSHOOT = 1.5  # its last wavenumber is a whole step beyond what was asked for
# CAMB's default steps: in ln k and in k for its integrals, and in ln l and in l for its splines.
_LOG_K_STEP, _K_STEP, _LOG_L_STEP, _L_STEP = 0.1, 1.8 / _AGE, 0.2, 50.0
_EVERY_L = 50  # the lSampleBoost from which no multipole is interpolated
_MOST_MISS = 2e-3  # of P between CAMB's samples; about the accuracy of its C_l


class Reach(NamedTuple):
    """The least k, and the greatest for scalars and for tensors, in 1/Mpc."""

    k_min: float
    scalar: float
    tensor: float


def planned_reach(camb: Any, kmax: float) -> Reach:
    """Enough for any cosmology, from the options of Cobaya's `camb`, which may be None."""
    if camb is None:
        k_max = _OVERSHOOT * max(kmax, _NONLINEAR_K)
        return Reach(LEAST_K, k_max, k_max)
    given, settings = camb.extra_args, camb.camb.CAMBparams()
    if "lmax" in given:
        names = inspect.signature(settings.set_for_lmax).parameters
        settings.set_for_lmax(**{name: given[name] for name in names if name in given})
    for holder, prefix in ((settings, ""), (settings.Accuracy, "Accuracy.")):
        _copy(given, holder, prefix, "max_eta_k", "max_eta_k_tensor")
        _copy(given, holder, prefix, "AccuracyBoost", "NonlinSourceBoost")
    settings.Transfer.kmax = max(kmax, settings.Transfer.kmax, given.get("kmax") or 0.0)
    needed = _reach(settings, _LEAST_AGE, is_nonlinear=True)
    return needed._replace(k_min=LEAST_K / max(1.0, settings.Accuracy.AccuracyBoost))


def require_covered(settings: Any, age: float, kind: str, k_max: float) -> None:
    """Refuse CAMB's settings for a point if they reach beyond the table of one kind of spectrum."""
    is_nonlinear = settings.NonLinear in ("NonLinear_lens", "NonLinear_both")
    needed = getattr(_reach(settings, age, is_nonlinear=is_nonlinear), kind)
    if needed > k_max:
        raise InputError(
            f"CAMB reads the {kind} spectrum up to k = {needed:.3g}, but its table ends at "
            f"{k_max:.3g}. Give Inflation the option table_k_max: {math.ceil(2 * needed)}."
        )


def undersampling(settings: Any, power: Callable[[Array], Array], k: Array) -> Iterator[str]:
    """Warnings, if a spectrum with a table at `k` has features between CAMB's own samples."""
    accuracy, low, high = settings.Accuracy, 2 / _AGE, min(settings.max_l / _AGE, k[-1])
    inside = k[(k > low) & (k < high)]
    if not (settings.WantCls and len(inside)):
        return

    def is_missed(log_step: float, step: float) -> bool:
        turn = min(max(step / log_step, low), high)
        logarithmic = np.exp(np.arange(math.log(low), math.log(turn), log_step))
        samples = np.union1d(logarithmic, np.linspace(turn, high, 2 + int((high - turn) / step)))
        splined = CubicSpline(np.log(samples), power(samples))(np.log(inside))
        return bool(np.abs(splined / power(inside) - 1).max() > _MOST_MISS)

    boost = accuracy.AccuracyBoost * accuracy.lSampleBoost
    if accuracy.lSampleBoost < _EVERY_L and is_missed(_LOG_L_STEP / boost, _L_STEP / _AGE / boost):
        yield (
            "The spectrum has features between the multipoles that CAMB computes, so its C_l miss "
            f"them. Put lSampleBoost: {_EVERY_L} in CAMB's extra_args."
        )
    boost = accuracy.AccuracyBoost * accuracy.IntkAccuracyBoost
    if is_missed(_LOG_K_STEP / boost, _K_STEP / boost):
        yield (
            "The spectrum has features between the wavenumbers of CAMB's integrals, which may "
            "alias. Raise Accuracy.IntkAccuracyBoost in CAMB's extra_args."
        )


def _reach(settings: Any, age: float, *, is_nonlinear: bool) -> Reach:
    accuracy = settings.Accuracy
    nonlinear = _NONLINEAR_K * accuracy.AccuracyBoost * accuracy.NonlinSourceBoost * is_nonlinear
    scalar = max(settings.max_eta_k / age, settings.Transfer.kmax, nonlinear)
    return Reach(LEAST_K, _OVERSHOOT * scalar, _OVERSHOOT * settings.max_eta_k_tensor / age)


def _copy(given: Mapping[str, Any], holder: Any, prefix: str, *names: str) -> None:
    for name in names:
        if (value := given.get(prefix + name, given.get(name))) and hasattr(holder, name):
            setattr(holder, name, value)
