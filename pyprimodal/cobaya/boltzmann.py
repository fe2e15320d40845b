"""What CAMB and CLASS need of the spectra: which k, how finely, and with which options.

Beyond a table CAMB holds P constant and says nothing, and CLASS fails, which rejects the point.
"""

import inspect
import math
import shlex
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..cmb.transfer import EVERY_L, ROUGH_DISTANCE
from ..errors import InputError
from ..spectra.boltzmann import CLASS_K_MAX, LEAST_K, class_table
from ..spectra.spectrum import Spectra
from ..support.wavenumbers import Array

KINDS = "scalar", "tensor"
_AGE = ROUGH_DISTANCE  # the conformal age in Mpc, which turns a multipole into k
_LEAST_AGE = 5_000.0  # that of any cosmology in a wide prior; H0 = 100 with no Lambda has 6,000
_NONLINEAR_K = 5.0  # in 1/Mpc, times the accuracy: the least that CAMB takes for non-linear lensing
_OVERSHOOT = 1.5  # its last wavenumber is a whole step beyond what was asked for
# CAMB's default steps: in ln k and in k for its integrals, and in ln l and in l for its splines.
_LOG_K_STEP, _K_STEP, _LOG_L_STEP, _L_STEP = 0.1, 1.8 / _AGE, 0.2, 50.0
_MOST_MISS = 2e-3  # of P between CAMB's samples; about the accuracy of its C_l

#: CLASS's parameter for the shell command that prints a table of the spectra.
COMMAND = "command"
# CLASS's names for an amplitude, and for a form of spectrum other than its power law.
_CLASS_SPECTRUM = {"A_s", "ln10^{10}A_s", "ln_A_s_1e10", "sigma8", "S8"}
_CLASS_FORM = {"Pk_ini_type", "P_k_ini type"}
# Its defaults: the steps of its integrals and splines, and k / l of its Limber approximation.
_CLASS_STEPS = {"q_logstep_spline": 170.0, "q_linstep": 0.45, "l_logstep": 1.12, "l_linstep": 40.0}
_LIMBER_K = 1e-3
_HMCODE_K = 15.0  # in 1/Mpc; to stop HMcode there moves the lensing potential by 3e-4, at 9 by 2e-3
_CLASS_TENSOR_L = 500  # its default l_max_tensors
# In a nearly flat closed universe CLASS asks for any small k. No multipole feels those below
# LEAST_K, so the table holds P constant there, as CAMB does, over these factors in k.
_BELOW_THE_TABLE = np.exp(np.linspace(-10, -0.1, 100))

_OWN_SPECTRUM = (
    "{} has a primordial spectrum of its own, and does not use the model's. To use the model's, "
    "remove that spectrum's parameters, and give {}."
)
_NO_TENSORS = (
    "{0} leaves the model's tensors out of its C_l. At r = 0.1 they add 5% to TT at low l, and are "
    "most of BB there. Put {1} in its extra_args, or {2} to leave them out knowingly."
)
_BETWEEN_MULTIPOLES = (
    "The spectrum has features between the multipoles that {} computes, so its C_l miss them. "
    "Put {}'s extra_args."
)
_BETWEEN_WAVENUMBERS = (
    "The spectrum has features between the wavenumbers of {}'s integrals, which may alias. "
    "{}'s extra_args."
)


def uses_model(code: Any, name: str) -> tuple[bool, list[str]]:
    """Whether Cobaya's "camb" or "classy" reads the model's spectra, and what it leaves out."""
    given = {code.translate_param(each) for each in (*code.input_params, *code.input_params_extra)}
    options = code.extra_args
    if name == "camb":
        is_needed, is_handed = code.needs_perts, code.external_primordial_pk
        mend = "camb the option external_primordial_pk: True"
        has_own = bool({"As", "sigma8"} & given)
        omits_tensors = code.extra_attrs["WantCls"] and "WantTensors" not in options
        no_tensors = _NO_TENSORS.format("CAMB", "WantTensors: True", "WantTensors: False")
    else:
        is_needed, is_handed = bool(options["output"]), COMMAND in code.input_params_extra
        mend = f"classy the option requires: {COMMAND}"
        own = given.union(options) & (_CLASS_SPECTRUM | _CLASS_FORM)
        has_own = any(options.get(each) != "external_Pk" or not is_handed for each in own)
        omits_tensors = "Cl" in options["output"] and "modes" not in options
        no_tensors = _NO_TENSORS.format("CLASS", "modes: 's,t'", "modes: s")
    if not is_needed:
        return False, []
    if is_handed and has_own:
        raise InputError(
            f"{name} takes the model's spectrum, and so cannot have an amplitude or a form of its "
            "own. Remove the parameters of its primordial spectrum."
        )
    if not (is_handed or has_own):
        raise InputError(
            f"{name} would use its own default spectrum, and not the model's. Give {mend}."
        )
    if has_own:
        return is_handed, [_OWN_SPECTRUM.format(name, mend)]
    return is_handed, [no_tensors] if omits_tensors else []


def curvature(omega_k: float) -> list[str]:
    """A warning, if the universe is curved."""
    text = (
        "The universe is curved, but the model's spectra are those of a flat one. They hold only "
        "for k well above sqrt(|Omega_k|) H0 / c, so the lowest multipoles are not the model's "
        "prediction. Fix Omega_k at 0, or leave those multipoles out."
    )
    return [text] if omega_k else []


def prepare_class(options: dict[str, Any]) -> float:
    """Set the `extra_args` of Cobaya's `classy` to read a table, and give the last k it needs."""
    ends = "P_k_max_1/Mpc", "P_k_max_h/Mpc", "nonlinear_min_k_max", "hmcode_max_k_extra"
    limber = float(options.get("k_max_limber_over_l_max_scalars", _LIMBER_K))
    needed = [float(options.get(name, 0)) for name in ends]
    needed.append(limber * float(options.get("l_max_scalars", 0)))
    if "hmcode" in str(options.get("non_linear")).lower():
        # HMcode would continue the spectrum to k = 1e6, which CLASS can do only for a power law.
        needed.append(float(options.setdefault("hmcode_max_k_extra", max(_HMCODE_K, *needed))))
    # It oversteps what is asked for, and then wants two more rows.
    k_max = max(CLASS_K_MAX, _OVERSHOOT**2 * max(needed))
    if not _CLASS_FORM & options.keys():
        options["Pk_ini_type"] = "external_Pk"
    if "t" in options.get("modes", ""):
        # CLASS fails at every point with tensors beyond the scalars or its finer Limber scheme.
        options.setdefault("want_lcmb_full_limber", "no")
        if options.get("l_max_scalars", math.inf) < _CLASS_TENSOR_L:
            options.setdefault("l_max_tensors", options["l_max_scalars"])
    return k_max


class ClassTable:
    """A file of one point's spectra, which lasts as long as Cobaya keeps that point.

    Each has a name of its own, since CLASS computes nothing anew while its parameters are the same.
    """

    def __init__(self, spectra: Spectra, knots: Array, options: Mapping[str, Any]) -> None:
        k, values = class_table(spectra, knots, tensors="t" in options.get("modes", ""))
        self.warnings = list(class_undersampling(options, spectra.power, k))
        values = np.pad(values, ((0, 0), (len(_BELOW_THE_TABLE), 0)), "edge")
        with tempfile.NamedTemporaryFile(prefix="pyprimodal-", delete=False) as stream:
            weakref.finalize(self, Path(stream.name).unlink, missing_ok=True)
            np.savetxt(stream, np.column_stack([np.append(k[0] * _BELOW_THE_TABLE, k), *values]))
        self.command = f"cat {shlex.quote(stream.name)}"


def planned_reach(camb: Any, kmax: float) -> tuple[float, dict[str, float]]:
    """The least k, and the greatest of each spectrum, for any cosmology. `camb` may be None."""
    if camb is None:
        return LEAST_K, dict.fromkeys(KINDS, _OVERSHOOT * max(kmax, _NONLINEAR_K))
    given, settings = camb.extra_args, camb.camb.CAMBparams()
    if "lmax" in given:
        names = inspect.signature(settings.set_for_lmax).parameters
        settings.set_for_lmax(**{name: given[name] for name in names if name in given})
    for holder, prefix in ((settings, ""), (settings.Accuracy, "Accuracy.")):
        for name in "max_eta_k", "max_eta_k_tensor", "AccuracyBoost", "NonlinSourceBoost":
            if (value := given.get(prefix + name, given.get(name))) and hasattr(holder, name):
                setattr(holder, name, value)
    settings.Transfer.kmax = max(kmax, settings.Transfer.kmax, given.get("kmax") or 0.0)
    k_min = LEAST_K / max(1.0, settings.Accuracy.AccuracyBoost)
    return k_min, _reach(settings, _LEAST_AGE, is_nonlinear=True)


def require_covered(settings: Any, age: float, kind: str, k_max: float) -> None:
    """Refuse CAMB's settings for a point if they reach beyond the table of one kind of spectrum."""
    is_nonlinear = settings.NonLinear in ("NonLinear_lens", "NonLinear_both")
    needed = _reach(settings, age, is_nonlinear=is_nonlinear)[kind]
    if needed > k_max:
        raise InputError(
            f"CAMB reads the {kind} spectrum up to k = {needed:.3g}, but its table ends at "
            f"{k_max:.3g}. Give Inflation the option table_k_max: {math.ceil(2 * needed)}."
        )


def undersampling(settings: Any, power: Callable[[Array], Array], k: Array) -> Iterator[str]:
    """Warnings, if a spectrum with a table at `k` has features between CAMB's own samples."""
    if not settings.WantCls:
        return
    accuracy, is_missed = settings.Accuracy, partial(_is_missed, power, k, settings.max_l)
    boost = accuracy.AccuracyBoost * accuracy.lSampleBoost
    if accuracy.lSampleBoost < EVERY_L and is_missed(_LOG_L_STEP / boost, _L_STEP / _AGE / boost):
        yield _BETWEEN_MULTIPOLES.format("CAMB", f"lSampleBoost: {EVERY_L} in CAMB")
    boost = accuracy.AccuracyBoost * accuracy.IntkAccuracyBoost
    if is_missed(_LOG_K_STEP / boost, _K_STEP / boost):
        yield _BETWEEN_WAVENUMBERS.format("CAMB", "Raise Accuracy.IntkAccuracyBoost in CAMB")


def class_undersampling(
    options: Mapping[str, Any], power: Callable[[Array], Array], k: Array
) -> Iterator[str]:
    """The same, for the `extra_args` of `classy`."""
    is_missed = partial(_is_missed, power, k, float(options.get("l_max_scalars", 0)))
    q_log, q_step, l_log, l_step = (float(options.get(*each)) for each in _CLASS_STEPS.items())
    if l_step > 1 and is_missed(max(l_log - 1, 1 / _AGE), l_step / _AGE):
        yield _BETWEEN_MULTIPOLES.format("CLASS", "l_linstep: 1 in classy")
    period = 2 * math.pi / _AGE
    if is_missed(q_log * period, q_step * period):
        mend = f"Lower q_logstep_spline from {q_log:g} and q_linstep from {q_step:g} in classy"
        yield _BETWEEN_WAVENUMBERS.format("CLASS", mend)


def _is_missed(
    power: Callable[[Array], Array], k: Array, l_max: float, log_step: float, step: float
) -> bool:
    """Whether a spline misses P, if it takes the shorter of a step in ln k and one in k."""
    low, high = 2 / _AGE, min(l_max / _AGE, k[-1])
    inside = k[(k > low) & (k < high)]
    if not len(inside):
        return False
    turn = min(max(step / log_step, low), high)
    logarithmic = np.exp(np.arange(math.log(low), math.log(turn), log_step))
    samples = np.union1d(logarithmic, np.linspace(turn, high, 2 + int((high - turn) / step)))
    splined = CubicSpline(np.log(samples), power(samples))(np.log(inside))
    return bool(np.abs(splined / power(inside) - 1).max() > _MOST_MISS)


def _reach(settings: Any, age: float, *, is_nonlinear: bool) -> dict[str, float]:
    accuracy = settings.Accuracy
    nonlinear = _NONLINEAR_K * accuracy.AccuracyBoost * accuracy.NonlinSourceBoost * is_nonlinear
    scalar = max(settings.max_eta_k / age, settings.Transfer.kmax, nonlinear)
    return {"scalar": _OVERSHOOT * scalar, "tensor": _OVERSHOOT * settings.max_eta_k_tensor / age}
