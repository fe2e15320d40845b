"""The power spectrum, tabulated as finely as its own features need."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import ModelError, warn_caller
from ..support.piecewise import Piecewise, lobatto_points, lobatto_transform
from ..support.wavenumbers import Array
from .dynamics import Dynamics
from .integrator import WindowIntegrator
from .survey import Bounds, Survey

POWER_ALLOWANCE = 10.0  # P may be off by this many times the error of S
# Black-hole models peak at a few hundredths. At this P, zeta is typically a third.
LARGE_POWER = 0.1

_POINTS = 16
_MOST_PANELS = 600
# The first guess at the panels, which the fit then halves where it must.
_SMOOTH_PANELS_PER_EFOLD, _RADIANS_A_PANEL = 0.13, 12.0
_TABLE_SHARE = 1 / 3  # of tol
_ENVELOPE_POINTS = 128
_ENVELOPE_TERMS_PER_EFOLD = 0.7  # with more, the envelope itself would need more nodes
_FLAT_ENOUGH = 4.0  # the ratio across the range within which P needs no envelope
# A peak is about an e-fold wide or more. So many e-folds of k share one rough time grid.
_ROUGH_TOLERANCE, _ROUGH_MODES_PER_EFOLD, _ROUGH_BAND = 0.1, 3, 6.0


def tabulate_spectrum(
    power: Callable[[Array], Array], survey: Survey, tol: float
) -> tuple[Piecewise, float]:
    """Ln P against ln k, and its error.

    The bispectrum's nodes would not do: P needs its relative accuracy even in a deep dip.
    """
    panels = _SMOOTH_PANELS_PER_EFOLD + survey.frequency / _RADIANS_A_PANEL
    counts = (panels.cumsum() - panels[0]) * (survey.log_k[1] - survey.log_k[0])
    count = math.ceil(min(counts[-1], _MOST_PANELS / 4))
    table, excess = Piecewise.fit(
        lambda log_k: np.log(power(np.exp(log_k))),
        np.interp(np.arange(count + 1) / count * counts[-1], counts, survey.log_k),
        _POINTS,
        lambda _: tol * _TABLE_SHARE,
        _MOST_PANELS,
    )
    return table, excess * tol * _TABLE_SHARE


def envelope_of(log_power: Piecewise) -> tuple[float, ...]:
    """Ln P as a short Chebyshev series, or nothing if P is nearly flat."""
    low, high = log_power.edges[0], log_power.edges[-1]
    values = log_power(low + (lobatto_points(_ENVELOPE_POINTS) + 1) / 2 * (high - low))[0]
    if values.max() - values.min() < math.log(_FLAT_ENOUGH):
        return ()
    series = (
        lobatto_transform(_ENVELOPE_POINTS)[: 2 + int(_ENVELOPE_TERMS_PER_EFOLD * (high - low))]
        @ values
    )
    series[0] = 0.0
    smoothed = chebyshev.chebval(lobatto_points(_ENVELOPE_POINTS), series)
    return tuple(series.tolist()) if np.ptp(smoothed) > np.log(_FLAT_ENOUGH) else ()


def warn_if_nonperturbative(k: Array, power: Array) -> bool:
    """Warn if P nears 1 at any of some wavenumbers, and say whether it does."""
    if is_large := bool(power.max(initial=0.0) > LARGE_POWER):
        warn_caller(
            f"P reaches {power.max():.3g} at k = {k.flat[power.argmax()]:.3g}. Perturbation theory "
            "fails as P nears 1, so the tree-level result means little there. Check the units: the "
            "reduced Planck mass is 1, and the CMB has P = 2.1e-9."
        )
    return is_large


def rough_spectrum(dynamics: Dynamics, k_min: float, k_max: float) -> tuple[Array, Array]:
    """Some k and P to about a digit, which is enough to find a peak where there is no table."""
    bounds = Bounds(dynamics, k_min, k_max, _ROUGH_TOLERANCE)
    efolds = math.log(k_max / k_min)
    k = np.geomspace(k_min, k_max, 2 + int(_ROUGH_MODES_PER_EFOLD * efolds))
    power = np.zeros(len(k))
    for band in np.array_split(np.arange(len(k)), math.ceil(efolds / _ROUGH_BAND)):
        low, high = k[band[[0, -1]]].tolist()
        with suppress(ModelError):  # whoever asks for those k is told
            grid = WindowIntegrator(dynamics, low, high, bounds.plan(low, high))
            power[band] = grid.stepper.power(k[band])
    return k, np.nan_to_num(power)
