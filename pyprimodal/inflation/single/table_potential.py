"""A potential given as a table of values."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.piecewise import Piecewise, lobatto_points, spread
from ...support.wavenumbers import Array

MIN_ROWS, MAX_ROWS = 16, 100_000
_LEAST_NOISE = 5e-16  # of the largest value: even exact values have been rounded to doubles


@dataclass(frozen=True)
class TablePotential:
    """Values of V at ascending phi."""

    phi: tuple[float, ...] = field(repr=False)
    values: tuple[float, ...] = field(repr=False)

    @classmethod
    def from_columns(cls, columns: Any) -> "TablePotential":
        """From an array (n, 2) or a pair of arrays, in any order of rows."""
        try:
            rows = np.asarray(columns).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            rows = np.zeros(0)
        rows = rows.T if rows.ndim == 2 and len(rows) == 2 else rows
        if rows.ndim != 2 or rows.shape[1] != 2 or not np.isfinite(rows).all():
            raise InputError(
                "The potential must be a formula in quotes, a SymPy expression, a function, or "
                "two columns (phi, V) of finite numbers."
            )
        phi, values = np.unique(rows, axis=0).T
        if not np.all(np.diff(phi) > 0):
            twice = phi[np.argmin(np.diff(phi))]
            raise InputError(
                f"The table gives two values at phi = {twice:g}. Give phi more digits."
            )
        if not MIN_ROWS <= len(phi) <= MAX_ROWS:
            raise InputError(f"A table needs {MIN_ROWS} to {MAX_ROWS} rows, not {len(phi)}.")
        return cls(tuple(phi.tolist()), tuple(values.tolist()))

    @cached_property
    def curve(self) -> Piecewise:
        """The smoothest quintic spline that fits the values to their last digit.

        Interpolation would turn their rounding into features.
        """
        from scipy.interpolate import splev, splrep

        phi, values = np.array(self.phi), np.array(self.values)
        scale, count = np.abs(values).max() or 1.0, len(phi)
        noise = np.hypot(_last_digit(values), np.gradient(values, phi) * _misprint(phi))
        noise = np.maximum(noise / math.sqrt(12), _LEAST_NOISE * scale)
        allowed = count + 3 * math.sqrt(2 * count)  # chi^2, three deviations above its mean
        spline = splrep(phi, values / scale, scale / noise, k=5, s=allowed, full_output=True)[0]
        edges = np.unique(spline[0])
        points = spread(edges[:-1], edges[1:], lobatto_points(6))
        slopes = scale * splev(points, spline, der=1)
        return Piecewise.from_lobatto(edges, np.array([scale * splev(points, spline), slopes]))

    def thinned(self) -> "TablePotential":
        """Every other row, to show how much the result owes to the sampling."""
        return TablePotential(*(c[:-1:2] + c[-1:] for c in (self.phi, self.values)))

    def as_data(self) -> dict[str, Any]:
        """What `numeric_potential` restores."""
        return {"phi": list(self.phi), "V": list(self.values)}

    def __repr__(self) -> str:
        return f"<table of {len(self.phi)} rows, phi from {self.phi[0]:g} to {self.phi[-1]:g}>"


def _last_digit(values: Array) -> Array:
    """The unit to which each value seems rounded, in significant digits or in decimals."""
    sizes = np.abs(values) + 1e-300
    own, largest = (10 ** np.floor(np.log10(s)) for s in (sizes, np.full_like(sizes, sizes.max())))
    for digits in range(14):
        for decade in (largest, own):
            multiples = values / decade * 10**digits
            if np.abs(multiples - np.round(multiples)).max() < 1e-15 * 10 ** (digits + 1):
                return decade / 10**digits
    return np.zeros_like(values)


def _misprint(phi: Array) -> Array:
    """The same for phi. Even steps are exact, however few digits they take."""
    steps = np.diff(phi)
    return np.zeros_like(phi) if np.ptp(steps) < 1e-6 * steps.mean() else _last_digit(phi)
