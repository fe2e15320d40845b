"""Smooth functions of one variable, held as Chebyshev series on a row of panels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike

from .archive import shaped
from .cache import cached
from .native import kernels
from .wavenumbers import Array


@cached(256)
def lobatto_points(count: int) -> Array:
    """The Chebyshev-Lobatto points, ascending from -1 to 1."""
    return np.sin(np.pi * (np.arange(count) / (count - 1) - 0.5))


@cached(256)
def lobatto_transform(count: int) -> Array:
    """The matrix from values at the Lobatto points to Chebyshev coefficients."""
    order = np.arange(count)
    angles = np.pi / (count - 1) * (np.outer(order, order[::-1]) % (2 * count - 2))
    matrix = np.cos(angles) * 2 / (count - 1)
    matrix[[0, -1]] /= 2
    matrix[:, [0, -1]] /= 2
    return matrix


@cached(256)
def gauss_rule(count: int) -> tuple[Array, Array]:
    """The Gauss-Legendre points and weights on [-1, 1]."""
    return legendre.leggauss(count)


@cached(256)
def gauss_transform(count: int) -> Array:
    """The matrix from values at the Gauss points to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(gauss_rule(count)[0], count - 1))


def spread(low: Array, high: Array, points: Array) -> Array:
    """Points on [-1, 1] carried to each interval, along a new last axis."""
    return low[..., None] + (high - low)[..., None] * (points + 1) / 2


def panel_rule(edges: Array, count: int) -> tuple[Array, Array]:
    """The points and weights of a Gauss rule on every panel, as flat arrays."""
    points, weights = gauss_rule(count)
    low, high = edges[:-1], edges[1:]
    return spread(low, high, points).ravel(), ((high - low)[:, None] / 2 * weights).ravel()


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Functions on shared panels. Outside the panels each keeps its value at the nearer end."""

    edges: Array
    series: Array  # (panels, functions, terms)

    @classmethod
    def from_lobatto(cls, edges: Array, values: Array) -> "Piecewise":
        """From values of shape (functions, panels, points) at each panel's Lobatto points."""
        series = values @ lobatto_transform(values.shape[-1]).T
        return cls(edges, np.ascontiguousarray(series.transpose(1, 0, 2)))

    @classmethod
    def from_gauss(cls, edges: Array, rows: Array, points: int) -> "Piecewise":
        """From each function's values, in a row, at the points of `panel_rule`."""
        values = rows.reshape(len(rows), len(edges) - 1, points).transpose(1, 0, 2)
        return cls(edges, np.ascontiguousarray(values @ gauss_transform(points).T))

    @classmethod
    def fit(
        cls,
        function: Callable[[Array], Array],
        edges: Array,
        points: int,
        allowed: Callable[[Array], Array | float],
        most_panels: int,
    ) -> tuple["Piecewise", float]:
        """Interpolate one function, halving panels until their last terms are small.

        `allowed` maps the values on each panel to the error allowed there. The second result is
        the largest ratio of error to allowance, which exceeds 1 if `most_panels` was too few. It is
        infinite if some value is undefined.
        """
        low, high = edges[:-1], edges[1:]
        starts, kept, worst, panels = [], [], 0.0, len(low)
        while len(low):
            x = spread(low, high, lobatto_points(points))
            values = function(x.ravel()).reshape(x.shape)
            series = values @ lobatto_transform(points).T
            excess = np.abs(series[:, -2:]).sum(axis=1) / allowed(values)
            if panels == len(edges) - 1 and excess.max() <= 1:  # the first panels will do
                return cls(edges, series[:, None]), float(excess.max())
            split = (excess > 1) & (high - low > 1e-10 * np.abs(high))
            panels += int(split.sum())
            if panels > most_panels:
                split[:] = False
            starts.append(low[~split])
            kept.append(series[~split])
            worst = max(worst, np.where(np.isnan(excess), np.inf, excess)[~split].max(initial=0.0))
            middle = (low[split] + high[split]) / 2
            low, high = np.append(low[split], middle), np.append(middle, high[split])
        start = np.concatenate(starts)
        order = np.argsort(start)
        return cls(np.append(start[order], edges[-1]), np.concatenate(kept)[order, None]), worst

    def stored(self, name: str) -> dict[str, Array]:
        """The arrays for a file."""
        return {f"{name}_edges": self.edges, f"{name}_series": self.series}

    @classmethod
    def restored(cls, name: str, arrays: Mapping[str, Array]) -> "Piecewise":
        """The inverse of `stored`, for one function."""
        series = arrays[f"{name}_series"]
        panels, _, terms = series.shape
        edges = shaped(arrays[f"{name}_edges"], panels + 1)
        return cls(edges, shaped(series, panels, 1, max(terms, 2)))

    def __call__(self, x: ArrayLike) -> Array:
        """The values, with the functions along a new first axis."""
        points = np.asarray(x, dtype=float)
        shape = (self.series.shape[1], *points.shape)
        if not points.size:
            return np.empty(shape)
        return kernels.piecewise(self.edges, self.series.T, points.ravel()).T.reshape(shape)

    def derivative(self) -> "Piecewise":
        """The derivatives of the functions."""
        series = self.series @ _derivative_matrix(self.series.shape[-1])
        series *= 2 / (self.edges[1:] - self.edges[:-1])[:, None, None]
        return Piecewise(self.edges, series)

    def remainder(self) -> "Piecewise":
        """The integrals of the functions from x to the last edge."""
        series = -chebyshev.chebint(self.series, lbnd=1, axis=2)
        series *= np.diff(self.edges)[:, None, None] / 2
        whole_panels = series @ (-1.0) ** np.arange(series.shape[2])
        series[:-1, :, 0] += np.cumsum(whole_panels[:0:-1], axis=0)[::-1]
        return Piecewise(self.edges, series)


@cached(256)
def _derivative_matrix(terms: int) -> Array:
    return np.pad(chebyshev.chebder(np.eye(terms), axis=1), ((0, 0), (0, 1)))


@cached(256)
def _remainder_matrix(count: int) -> Array:
    integral = chebyshev.chebint(lobatto_transform(count), lbnd=1)
    return -chebyshev.chebval(lobatto_points(count), integral)


def integral_to_end(edges: Array, values: Array) -> Array:
    """The integral from each Lobatto point to the last edge, for values (panels, points)."""
    within = values @ _remainder_matrix(values.shape[1]) * ((edges[1:] - edges[:-1]) / 2)[:, None]
    within[:-1] += within[:0:-1, :1].cumsum(axis=0)[::-1]
    return within


def crossing(series: Array, low: float = -1.0, high: float = 1.0) -> float:
    """Where a Chebyshev series, monotonic from `low` to `high`, is zero, by Newton's method."""
    terms, x = series.tolist(), float(low + high) / 2
    for _ in range(30):
        now = later = slope = later_slope = 0.0
        for term in terms[:0:-1]:  # Clenshaw's recurrence, and its derivative
            slope, later_slope = 2 * (now + x * slope) - later_slope, slope
            now, later = term + 2 * x * now - later, now
        step = (terms[0] + x * now - later) / (now + x * slope - later_slope or 1e-300)
        x, before = float(min(high, max(low, x - step))), x
        if abs(x - before) < 1e-9:
            break
    return x
