"""A made-up measurement of the shape in bins, laid out like Planck's, for tests and timings."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from pyprimodal.support.wavenumbers import Array


def write_synthetic_bins(
    path: Path,
    signal: Callable[[Array, Array], Array] | None = None,
    seed: int | None = 1,
    per_octave: int = 3,
) -> Path:
    """Write `signal(x, y)` plus correlated noise, or with no noise if the seed is None.

    The errors of the templates are near Planck's. Eight bins an octave give its 171 centres.
    """
    ratios = 2.0 ** (-np.arange(10 * per_octave) / per_octave)
    x, y = np.array([(a, b) for b in ratios for a in ratios if a <= b and a + b >= 1]).T
    errors = 40 * per_octave * (1 + 0.2 / x)
    distance = np.hypot(*(np.subtract.outer(np.log(side), np.log(side)) for side in (x, y)))
    correlation = 0.7 * np.eye(len(x)) + 0.3 * np.exp(-per_octave * distance)
    data = np.zeros(len(x)) if signal is None else signal(x, y)
    if seed is not None:
        normals = np.random.default_rng(seed).standard_normal(len(x))
        data = data + errors * (np.linalg.cholesky(correlation) @ normals)
    np.savez(path, x=x, y=y, data=data, cov=correlation * np.outer(errors, errors))
    return path
