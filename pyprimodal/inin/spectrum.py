"""The power spectrum, tabulated as finely as its own features need."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..support.caller import warn_caller
from ..support.piecewise import Piecewise, lobatto_points, lobatto_transform
from ..support.wavenumbers import Array
from .survey import Survey

POWER_ALLOWANCE = 10.0  # P may be off by this many times the error of S
# Black-hole models peak at a few hundredths. At this P, zeta is typically a third.
_LARGE_POWER = 0.1

_POINTS = 16
_MOST_PANELS = 600
# The first guess at the panels, which the fit then halves where it must.
_SMOOTH_PANELS_PER_EFOLD, _RADIANS_A_PANEL = 0.13, 12.0
_TABLE_SHARE = 1 / 3  # of tol
_ENVELOPE_POINTS = 128
_ENVELOPE_TERMS_PER_EFOLD = 0.7  # with more, the envelope itself would need more nodes
_FLAT_ENOUGH = 4.0  # the ratio across the range within which P needs no envelope


def tabulate_spectrum(
    power: Callable[[Array], Array], survey: Survey, tol: float
) -> tuple[Piecewise, float]:
    """Ln P against ln k, and its error.

    The bispectrum's nodes would not do: P needs its relative accuracy even in a deep dip.
    """
    panels = _SMOOTH_PANELS_PER_EFOLD + survey.frequency / _RADIANS_A_PANEL
    counts = np.append(0.0, np.cumsum(panels[1:] * np.diff(survey.log_k)))
    marks = np.linspace(0, counts[-1], int(np.ceil(min(counts[-1], _MOST_PANELS / 4))) + 1)
    table, excess = Piecewise.fit(
        lambda log_k: np.log(power(np.exp(log_k))),
        np.interp(marks, counts, survey.log_k),
        _POINTS,
        lambda _: tol * _TABLE_SHARE,
        _MOST_PANELS,
    )
    return table, excess * tol * _TABLE_SHARE


def envelope_of(log_power: Piecewise) -> tuple[float, ...]:
    """Ln P as a short Chebyshev series, or nothing if P is nearly flat."""
    low, high = log_power.edges[[0, -1]]
    values = log_power(low + (lobatto_points(_ENVELOPE_POINTS) + 1) / 2 * (high - low))[0]
    if np.ptp(values) < np.log(_FLAT_ENOUGH):
        return ()
    series = (
        lobatto_transform(_ENVELOPE_POINTS)[: 2 + int(_ENVELOPE_TERMS_PER_EFOLD * (high - low))]
        @ values
    )
    series[0] = 0.0
    smoothed = chebyshev.chebval(lobatto_points(_ENVELOPE_POINTS), series)
    return tuple(series.tolist()) if np.ptp(smoothed) > np.log(_FLAT_ENOUGH) else ()


def warn_if_nonperturbative(k: Array, power: Array) -> None:
    """Warn if P nears 1 at any of some wavenumbers."""
    if power.max(initial=0.0) > _LARGE_POWER:
        warn_caller(
            f"P reaches {power.max():.3g} at k = {k.flat[power.argmax()]:.3g}. Perturbation theory "
            "fails as P nears 1, so the tree-level result means little there. Check the units: the "
            "reduced Planck mass is 1, and the CMB has P = 2.1e-9."
        )
