"""All that touches CAMB: its transfer functions and spectra, and handing it a power spectrum."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, ModelError, PrimodalError, warn_caller
from ..result.result import Result
from ..shapes.basis import Basis
from ..shapes.shape import Shape
from ..spectra.boltzmann import continued_table, warn_if_undersampled
from ..support.cache import kept
from ..support.piecewise import Piecewise, lobatto_points, spread
from ..support.wavenumbers import WIDEST_TABLE, Array

Integers = NDArray[np.integer]

K_PIVOT = 0.05
PLANCK_A_S, PLANCK_N_S = 2.1e-9, 0.9649
MAX_MULTIPOLE = 4000
ROUGH_DISTANCE = 14_000.0  # to last scattering, in Mpc; it only sizes grids and warnings
NARROWEST = 1.1  # the least k_max / k_min of the part that the CMB sees
_FLAT = 5e-7  # the |omk| up to which CAMB runs its flat code
# In ln k. The panels resolve oscillations on the CMB's scales, and go on coarsely to any pivot.
_POWER_EDGES = np.concatenate([np.arange(-16.0, -9), np.arange(-9, -1, 0.01), np.arange(-1.0, 10)])
_POWER_POINTS = 12  # on each panel
_DAMPED_K = 0.3  # in 1/Mpc: Silk damping has erased shorter waves
_K_REACH = 2.5  # times l / distance: the largest k that still feeds a multipole l
# CAMB's settings for the transfer functions.
_LEAST_LENSED_L, _LEAST_L, _SPARE_L = 300, 100, 20  # keep the wanted l away from CAMB's last
_SPARE_K = 1.1  # the same for k
EVERY_L = 50  # the lSampleBoost from which CAMB computes every multipole
_BESSEL_BOOST, _K_BOOST = 30, 2  # carry the Bessel integrals to large k / l, on a finer grid of k
_USED_RANGE = 1e-6, 1e3  # in 1/Mpc: ample for lensing and the matter spectrum too


@dataclass(frozen=True, eq=False)
class Transfer:
    """What the bispectrum needs of a cosmology."""

    k: Array  # in 1/Mpc
    delta: Array  # (l - 2, [T, E], k), with respect to zeta, in muK
    spectra: Array  # (l - 2, [T, E], [T, E]), in muK^2
    distance: float  # to last scattering, in Mpc
    log_power: Piecewise  # ln P against ln k


@contextmanager
def _camb() -> Iterator[Any]:
    try:
        import camb
    except ImportError:
        raise PrimodalError(
            "This needs CAMB. Install it with `pip install camb`, or pyprimodal's extra `cmb`."
        ) from None
    try:
        yield camb
    except (camb.CAMBError, camb.CAMBValueError) as error:
        raise InputError(f"CAMB refused the cosmology: {error}") from error


def checked_cosmology(camb_params: Any) -> Any:
    """A copy of CAMB's parameters; None stands for a cosmology close to Planck's 2018 best fit."""
    with _camb() as camb:
        if camb_params is None:
            return camb.set_params(
                H0=67.36, ombh2=0.02237, omch2=0.12, tau=0.0544, As=PLANCK_A_S, ns=PLANCK_N_S
            )
        if not isinstance(camb_params, camb.CAMBparams) or not camb_params.ombh2:
            raise InputError("camb_params must be a CAMBparams that is set, as by camb.set_params.")
        return camb_params.copy()


def _require_projectable(params: Any) -> None:
    if abs(params.omk) > _FLAT:
        raise InputError(
            f"The projection holds in a flat universe only, but omk = {params.omk:g}. Set omk = 0."
        )
    vector = list(params.InitialConditionVector)
    kind = params.scalar_initial_condition
    unit_vector = kind == "initial_vector" and vector[:1] == [1.0] and not any(vector[1:])
    if kind != "initial_adiabatic" and not unit_vector:
        raise InputError(
            f"The bispectrum is that of zeta, but the cosmology starts from {kind}. "
            'Set scalar_initial_condition = "initial_adiabatic".'
        )


def tabulated_power(power: Callable[[Array], Array]) -> Piecewise:
    """A dimensionless spectrum, as ln P against ln k."""
    log_k = spread(_POWER_EDGES[:-1], _POWER_EDGES[1:], lobatto_points(_POWER_POINTS))
    # CAMB's spline can dip below zero far outside its table.
    values = np.log(np.maximum(power(np.exp(log_k).ravel()), np.finfo(float).tiny))
    return Piecewise.from_lobatto(_POWER_EDGES, values.reshape(1, *log_k.shape))


def power_law(A_s: float, n_s: float) -> Piecewise:
    """The table of ln P against ln k, for A_s and n_s at `K_PIVOT`."""
    return tabulated_power(lambda k: A_s * (k / K_PIVOT) ** (n_s - 1))


def unseen(covered: Shape | Basis) -> InputError:
    """The error for a range that misses the CMB's scales."""
    return InputError(
        f"The CMB sees next to nothing of k from {covered.k_min:g} to {covered.k_max:g}. "
        "It needs about 1e-4 to 0.2, in 1/Mpc."
    )


def fingerprint(params: Any) -> str:
    """What tells one cosmology from another. Tables of w(a) or P(k) show only in their effects."""
    with _camb() as camb:
        history = camb.get_background(params, no_thermo=True).hubble_parameter(
            np.geomspace(0.01, 1e4)
        )
    k = np.geomspace(1e-5, 1, 500)
    power = params.scalar_power(k)
    if params.InitPower.has_tensors():
        power = np.append(power, params.tensor_power(k))
    return hashlib.sha256(str(params).encode() + history.tobytes() + power.tobytes()).hexdigest()


def largest_wavenumber(l_max: int) -> float:
    """The k in 1/Mpc beyond which damping leaves nothing of these multipoles."""
    return max(_DAMPED_K, _K_REACH * l_max / ROUGH_DISTANCE)


def shared_transfer(params: Any, l_max: int) -> Transfer:
    """CAMB's run. One that is kept serves only the very same arguments."""
    return kept(("CAMB", fingerprint(params), l_max), lambda: run_camb(params, l_max))


def run_camb(params: Any, l_max: int) -> Transfer:
    """The transfer functions at every multipole up to `l_max`."""
    _require_projectable(params)
    with _camb() as camb:
        sky = params.copy()
        sky.WantCls, sky.WantScalars, sky.WantTransfer = True, True, False
        sky.WantTensors = sky.InitPower.has_tensors()  # they add to the variance of the maps
        sky.OutputNormalization = camb.CAMBparams().OutputNormalization  # the spectra stay in muK^2
        sky.omk, sky.scalar_initial_condition = 0.0, "initial_adiabatic"
        sky.min_l = 2
        sky.set_for_lmax(max(l_max, _LEAST_LENSED_L), lens_potential_accuracy=int(sky.DoLensing))
        kind = "total" if sky.DoLensing else "unlensed_total"
        results = camb.get_results(sky)
        spectra = results.get_cmb_power_spectra(spectra=[kind], CMB_unit="muK", raw_cl=True)[kind]

        sky.DoLensing, sky.NonLinear, sky.WantTransfer = False, "NonLinear_none", False
        sky.WantTensors = False
        sky.max_l = max(l_max + _SPARE_L, _LEAST_L)
        sky.max_eta_k = _SPARE_K * largest_wavenumber(l_max) * results.tau0
        # Interpolation in l would spoil the cancellation of unphysical triangles. Ordinary runs
        # also cut the Bessel integrals at large k / l, which makes low multipoles ring in r.
        accuracy = sky.Accuracy
        accuracy.lSampleBoost = EVERY_L
        accuracy.BessIntBoost = max(accuracy.BessIntBoost, _BESSEL_BOOST)
        accuracy.IntkAccuracyBoost = max(accuracy.IntkAccuracyBoost, _K_BOOST)
        functions = camb.get_transfer_functions(sky)
        data = functions.get_cmb_transfer_data("scalar")
        ell = np.arange(2.0, l_max + 1)
        if not np.array_equal(data.L[: len(ell)], ell):
            raise PrimodalError("This version of CAMB did not compute every multipole. Upgrade it.")
        delta = data.delta_p_l_k[:2, : len(ell)].transpose(1, 0, 2) * (1e6 * sky.TCMB)
        delta[:, 1] *= np.sqrt((ell - 1) * ell * (ell + 1) * (ell + 2))[:, None]

    # Beyond its finely sampled range CAMB takes a few long strides in k, which would only ring.
    fine = 1 + np.count_nonzero(np.cumsum(np.diff(data.q) > np.pi / functions.tau0) == 0)
    return Transfer(
        np.array(data.q[:fine]),
        delta[..., :fine],
        spectra[2 : l_max + 1][:, [[0, 3], [3, 1]]],
        functions.tau0 - functions.tau_maxvis,
        tabulated_power(params.scalar_power),
    )


def with_power(camb_params: Any, result: Result) -> Any:
    """A copy of CAMB's parameters whose primordial spectra, scalar and tensor, are a result's.

    `WantTensors` is set, since CAMB refuses a tensor spectrum without it.

    Parameters
    ----------
    camb_params : camb.CAMBparams or None
        The cosmology. None stands for one close to Planck's 2018 best fit.
    result : Result
        With k in 1/Mpc. Beyond each end of its range each spectrum goes on as a power law, with the
        index of that end, or with the median index if it oscillates there. A range of over ten
        decades is first narrowed to k from 1e-6 to 1000.

    Warns
    -----
    AccuracyWarning
        If CAMB's multipoles lie beyond the result's range, and so rest on that power law, or if
        the background is too short for the tensors, which are then left out, or if P oscillates too
        fast for CAMB's table.
    """
    params = checked_cosmology(camb_params)
    if not hasattr(result, "power"):
        raise InputError("with_power needs a Result; an expansion holds no power spectrum.")
    if isinstance(result, Result) and result.k_max / result.k_min > WIDEST_TABLE:
        k_min, k_max = max(result.k_min, _USED_RANGE[0]), min(result.k_max, _USED_RANGE[1])
        if k_max < NARROWEST * k_min:
            raise unseen(result)
        result = result.narrowed(k_min, k_max)
    k, scalar, tilt = continued_table(result.power, result.k_min, result.k_max)
    warn_if_undersampled(result.power, k, scalar)
    tensor = None
    try:
        if hasattr(result, "tensor_power"):
            _, tensor, _ = continued_table(result.tensor_power, result.k_min, result.k_max)
    except ModelError as error:
        warn_caller(f"The tensors are left out. {error}")
    params.set_initial_power_table(k, scalar, tensor, effective_ns_for_nonlinear=1 + tilt)
    params.WantTensors = tensor is not None
    lowest, highest = result.k_min * ROUGH_DISTANCE, result.k_max * ROUGH_DISTANCE
    if lowest > 3 or highest < params.max_l:
        warn_caller(
            f"The result's k range covers about l = {max(2, lowest):.0f} to {highest:.0f}, and "
            f"CAMB goes from 2 to {params.max_l}. Outside that range the spectrum is extrapolated."
        )
    return params
