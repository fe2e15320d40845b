"""Tables of the spectra for Boltzmann codes, which put a cubic spline through them."""

from collections.abc import Callable

import numpy as np

from ..errors import SizeError, warn_caller
from ..shapes.power_law import STEADY_TILT
from ..support import __version__
from ..support.archive import PathLike, replacing
from ..support.wavenumbers import Array
from .spectrum import Spectra

CLASS_FORMAT_VERSION = 1
#: In 1/Mpc. CAMB and CLASS begin at 0.1 over the conformal age, which is 7e-6.
LEAST_K = 5e-6
#: In 1/Mpc. It covers the lensed CMB of CLASS, with a non-linear correction.
CLASS_K_MAX = 20.0

_LONGEST_STEP = 0.1  # in ln k; CLASS wants two rows beyond each end of its own range
_CHECKED_AT = np.array([[0.3], [0.6]])  # of an interval; its middle is blind to an odd error
_SHARE = 0.5  # of tol, as the worst place may lie between those
_MOST_ROWS = 1_000_000
_LEAST_TOLERANCE = 1e-8  # no Boltzmann code can use more digits

# The table of a spectrum that is known on a part of CAMB's range only.
_TABLE_POINTS = 8000  # across the result's range, to resolve oscillations
_OUTER_POINTS, _OUTER_GROWTH, _OUTER_STEP = 900, 1.1, 0.025  # reach some 20 e-folds past each end
_END_POINTS = _TABLE_POINTS // 10  # on which the slope at an end is judged
# Its spline is checked in some of the steps, at a place that no alias shares.
_CHECK_EVERY, _OFF_CENTRE, _SPLINE_MISS = 23, 0.382, 1e-3


def spline_table(
    spectra: Callable[[Array], Array], knots: Array, tol: float, *, logarithmic: bool
) -> tuple[Array, Array]:
    """Wavenumbers and values through which a cubic spline follows some spectra to `tol`.

    `spectra` gives them along its first axis, if there are several. The ascending `knots` must see
    every feature. The spline is of ln P against ln k if `logarithmic`, and else of P against k.
    """
    log_k = np.log(knots)
    counts = np.append(0, np.cumsum(np.ceil(np.diff(log_k) / _LONGEST_STEP)))
    k = np.exp(np.interp(np.arange(counts[-1] + 1), counts, log_k))
    k[[0, -1]] = knots[[0, -1]]
    while len(k) <= _MOST_ROWS:
        values, between = spectra(k), k[:-1] + _CHECKED_AT * np.diff(k)
        misses = _spline_misses(k, values, between, spectra(between), logarithmic=logarithmic)
        is_coarse = misses.reshape(-1, len(k) - 1) > _SHARE * max(tol, _LEAST_TOLERANCE)
        if not is_coarse.any():
            return k, values
        k = np.union1d(k, np.sqrt(k[:-1] * k[1:])[is_coarse.any(axis=0)])
    raise SizeError(
        f"The spectrum needs more than {_MOST_ROWS:,} rows. Loosen tol, or make the features wider "
        "or slower."
    )


def _spline_misses(
    k: Array, values: Array, between: Array, truth: Array, *, logarithmic: bool
) -> Array:
    """The relative errors of a Boltzmann code's spline at some other wavenumbers."""
    from scipy.interpolate import CubicSpline

    scale = np.log if logarithmic else np.asarray
    splined = CubicSpline(scale(k), scale(values), axis=-1, bc_type="natural")(scale(between))
    return np.abs((np.exp(splined) if logarithmic else splined) / truth - 1)


def camb_table(
    power: Callable[[Array], Array], knots: Array, k_max: float, tol: float
) -> tuple[Array, Array, float]:
    """The wavenumbers for CAMB up to `k_max`, a spectrum at them, and its mean tilt.

    CAMB continues the matter spectrum with that tilt, so a feature must not decide it.
    """
    knots = np.append(knots[knots < k_max * (1 - 1e-3)], k_max)
    k, values = spline_table(power, knots, tol, logarithmic=False)
    log_k = np.linspace(np.log(k[0]), np.log(k[-1]), 4 * len(k))
    return k, values, np.polyfit(log_k, np.interp(log_k, np.log(k), np.log(values)), 1)[0]


def continued_table(
    power: Callable[[Array], Array], k_min: float, k_max: float
) -> tuple[Array, Array, float]:
    """The same for a spectrum on a range, which goes on as a power law, and its median tilt.

    The rows are fixed, as each may cost a mode where a result has no table.
    """
    log_k = np.linspace(np.log(k_min), np.log(k_max), _TABLE_POINTS)
    # CAMB's spline is in k, not ln k, so the steps must stay short, and widen slowly.
    steps = (log_k[1] - log_k[0]) * _OUTER_GROWTH ** np.arange(_OUTER_POINTS)
    beyond = np.cumsum(np.minimum(steps, _OUTER_STEP))
    log_power = np.log(power(np.exp(log_k)))
    slopes = np.diff(log_power) / np.diff(log_k)
    tilt = float(np.median(slopes))
    ends = slopes[:_END_POINTS], slopes[:-_END_POINTS:-1]
    low, high = (end[0] if np.ptp(end) < STEADY_TILT else tilt for end in ends)
    parts = [log_power[0] - low * beyond[::-1], log_power, log_power[-1] + high * beyond]
    k = np.exp(np.concatenate([log_k[0] - beyond[::-1], log_k, log_k[-1] + beyond]))
    return k, np.exp(np.concatenate(parts)), tilt


def warn_if_undersampled(power: Callable[[Array], Array], k: Array, values: Array) -> None:
    """Warn if CAMB's spline through a continued table misses P within its range."""
    inside = k[_OUTER_POINTS:-_OUTER_POINTS]
    between = (inside[:-1] + _OFF_CENTRE * np.diff(inside))[::_CHECK_EVERY]
    misses = _spline_misses(k, values, between, power(between), logarithmic=False)
    if misses.max() > _SPLINE_MISS:
        warn_caller(
            f"P oscillates too fast for the table that CAMB gets, which misses it by "
            f"{misses.max():.1%} near k = {between[misses.argmax()]:.3g}. A narrower result gets a "
            "finer table."
        )


def class_table(spectra: Spectra, knots: Array, *, tensors: bool = True) -> tuple[Array, Array]:
    """The wavenumbers for CLASS, and rows of P and P_T at them."""
    powers = [spectra.power, spectra.tensor_power][: 1 + tensors]
    return spline_table(
        lambda k: np.array([power(k) for power in powers]), knots, spectra.tol, logarithmic=True
    )


def write_class_table(spectra: Spectra, knots: Array, path: PathLike) -> None:
    """Write the rows of k, P and P_T that CLASS reads as `external_Pk`, whole or not at all."""
    k, values = class_table(spectra, knots)
    rows = [" ".join(f"{number:.16e}" for number in row) for row in zip(k, *values, strict=True)]
    # CLASS takes every line for a row, but ignores what follows a row's numbers.
    rows[0] += (
        f" # pyprimodal-spectra {CLASS_FORMAT_VERSION}: k [1/Mpc], P, P_T; "
        f"tol = {spectra.tol:g}; written by pyprimodal {__version__}"
    )
    with replacing(path) as stream:
        stream.writelines(f"{row}\n".encode("ascii") for row in rows)
