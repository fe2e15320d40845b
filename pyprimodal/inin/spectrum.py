"""The power spectrum, tabulated as finely as its own features need."""

from collections.abc import Callable

import numpy as np

from ..piecewise import Piecewise
from ..wavenumbers import Array
from .features import Survey

_POINTS = 16
_MOST_PANELS = 600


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
