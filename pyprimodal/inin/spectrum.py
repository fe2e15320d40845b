"""The power spectrum, tabulated as finely as its own features need."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..support.piecewise import Piecewise, lobatto_points, lobatto_transform
from ..support.wavenumbers import Array
from .survey import Survey

_POINTS = 16
_MOST_PANELS = 600
_FLAT_ENOUGH = 4.0  # the ratio across the range within which P needs no envelope


def tabulate_spectrum(
    power: Callable[[Array], Array], survey: Survey, tol: float
) -> tuple[Piecewise, float]:
    """Ln P against ln k, and its error.

    The bispectrum's nodes would not do: P needs its relative accuracy even in a deep dip.
    """
    panels = (0.13 + survey.frequency / 12) * (survey.log_k[1] - survey.log_k[0])
    counts = np.append(0.0, np.cumsum(panels[1:]))
    marks = np.linspace(0, counts[-1], int(np.ceil(min(counts[-1], _MOST_PANELS / 4))) + 1)
    table, excess = Piecewise.fit(
        lambda log_k: np.log(power(np.exp(log_k))),
        np.interp(marks, counts, survey.log_k),
        _POINTS,
        lambda _: tol / 3,
        _MOST_PANELS,
    )
    return table, excess * tol / 3


def envelope_of(log_power: Piecewise) -> tuple[float, ...]:
    """Ln P as a short Chebyshev series, with about one term an e-fold; or nothing if it is flat."""
    low, high = log_power.edges[[0, -1]]
    values = log_power(low + (lobatto_points(128) + 1) / 2 * (high - low))[0]
    if np.ptp(values) < np.log(_FLAT_ENOUGH):
        return ()
    series = lobatto_transform(128)[: 2 + int(0.7 * (high - low))] @ values
    series[0] = 0.0
    smoothed = chebyshev.chebval(lobatto_points(128), series)
    return tuple(series.tolist()) if np.ptp(smoothed) > np.log(_FLAT_ENOUGH) else ()
