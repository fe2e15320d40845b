"""A potential that is no formula: a table of values, or a Python function made into a table."""

import inspect
import math
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.piecewise import Piecewise, lobatto_points, spread
from ...support.wavenumbers import Array

MIN_ROWS, MAX_ROWS = 16, 100_000
_LEAST_NOISE = 5e-16  # of the largest value: even exact values have been rounded to doubles

_CHECK_POINTS = 16_001  # a feature that falls between two of these is not seen
_MOST_PANELS = 3000  # a noisy function would be halved for ever
_POINTS = 17  # on each panel of a function's table
_MOST_ROUNDS = 12  # each adds edges where the dense samples were missed
_ROUNDING = 4e-15  # of a function's values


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

        Interpolation would turn their rounding into features. FITPACK's smoothing spline adds knots
        until chi^2 is as low as that rounding allows, taken as uniform noise in V and in phi.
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
        """What a file stores, and `Scenario` takes back as its potential."""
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


@dataclass(frozen=True, eq=False)
class FrozenPotential:
    """A function as it was tabulated for one scenario, which is all that a file can keep of it."""

    curve: Piecewise = field(repr=False)
    parameters: Mapping[str, float]  # the values that it was tabulated with

    def as_data(self) -> dict[str, Any]:
        """What a file stores, and `Scenario` takes back as its potential."""
        edges, series = self.curve.edges.tolist(), self.curve.series[:, 0].tolist()
        return {"edges": edges, "series": series, "parameters": dict(self.parameters)}

    def arguments(self, parameters: Mapping[str, float]) -> Mapping[str, float]:
        """The parameters that the function took, if they still have those values."""
        for name, value in self.parameters.items():
            if parameters.get(name) != value:
                raise InputError(
                    f"{name} cannot change: only a table of the potential's function was kept. "
                    "Give the function again; for a scan, define it with def in a module."
                )
        return self.parameters

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenPotential) and self.as_data() == other.as_data()

    def __hash__(self) -> int:
        return hash(self.curve.edges.tobytes())


@dataclass(frozen=True)
class FunctionPotential:
    """A function of phi, whose further arguments are parameters of the scenario."""

    function: Callable[..., Any]
    spacing: float = field(default=1.0, repr=False)  # another value samples it at other points

    def arguments(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The parameters that the function takes."""
        try:
            wanted = list(inspect.signature(self.function).parameters.values())[1:]
        except (TypeError, ValueError):
            return {}
        if any(argument.kind is argument.VAR_KEYWORD for argument in wanted):
            return dict(parameters)
        for argument in wanted:
            required = (
                argument.default is argument.empty and argument.kind is not argument.VAR_POSITIONAL
            )
            if required and argument.name not in parameters:
                raise InputError(f"The potential takes {argument.name}. Give it under parameters.")
        return {a.name: parameters[a.name] for a in wanted if a.name in parameters}

    def can_pickle(self) -> bool:
        """Whether the function itself can go to another process."""
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return False
        return True

    def values(self, phi: Array, parameters: Mapping[str, float]) -> Array:
        """The function at each phi, vectorised if it can be, and NaN outside its domain."""
        arguments = self.arguments(parameters)

        def one(x: float) -> float:
            try:
                value = self.function(x, **arguments)
            except (ArithmeticError, ValueError):
                return math.nan
            return math.nan if isinstance(value, complex) else float(value)

        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.function(phi.copy(), **arguments))
                if values.shape == phi.shape:
                    return values.astype(float, casting="same_kind")
            except (ArithmeticError, TypeError, ValueError):
                pass
            return np.array([one(x) for x in phi.tolist()])

    def tabulated(
        self, parameters: Mapping[str, float], start: float, reach: float
    ) -> FrozenPotential:
        """From a little behind `start` to `start + reach`, as far as the function is finite.

        Chebyshev panels are split until they match dense samples of the function to its rounding.
        """
        sampled = partial(self.values, parameters=parameters)
        behind, reach = _CHECK_POINTS // 8, reach * self.spacing
        phi = start + reach * (np.arange(_CHECK_POINTS) - behind) / (_CHECK_POINTS - 1 - behind)
        values = sampled(phi)
        stretch = np.cumsum(~np.isfinite(values))
        kept = np.isfinite(values) & (stretch == stretch[behind])
        if not kept[behind : behind + 2].all():
            raise InputError(f"The potential is not a finite real number at phi_start = {start:g}.")
        phi, values = (column[kept][:: int(np.sign(reach))] for column in (phi, values))

        # Wide panels keep the derivative's digits; the dense samples catch what they step over.
        scale, edges = abs(values[np.argmin(np.abs(phi - start))]), np.linspace(phi[0], phi[-1], 5)
        for _ in range(_MOST_ROUNDS):
            curve, _ = Piecewise.fit(
                sampled,
                edges,
                _POINTS,
                lambda found: _ROUNDING * np.maximum(np.abs(found).max(axis=1), scale) + 1e-300,
                _MOST_PANELS,
            )
            missed = np.abs(curve(phi)[0] - values) > 100 * _ROUNDING * np.maximum(
                np.abs(values), scale
            )
            if not missed.any() and np.isfinite(curve.series).all():
                # The last terms are only rounding, which a derivative would magnify.
                sizes = np.maximum.accumulate(np.abs(curve.series[..., ::-1]), axis=2)[..., ::-1]
                curve.series[sizes < _ROUNDING / 12 * sizes[..., :1]] = 0.0
                return FrozenPotential(with_slope(curve), self.arguments(parameters))
            edges = np.union1d(curve.edges, phi[missed][:: max(1, missed.sum() // 8)])
        raise InputError(
            "The potential's function is too noisy or too finely structured to tabulate. "
            "Give a formula, or a table, which is smoothed."
        )


def with_slope(curve: Piecewise) -> Piecewise:
    """V and its slope. Rounding leaves the slope with steps at the edges, which would act as kinks.

    A straight line on each panel closes them; the narrower, noisier panel gives way.
    """
    slopes = curve.derivative().series[:, 0]
    steps = slopes[1:] @ (-1.0) ** np.arange(slopes.shape[1]) - slopes[:-1].sum(axis=1)
    widths = np.diff(curve.edges)
    share = widths[1:] / (widths[:-1] + widths[1:])
    right, left = np.append(steps * share, 0.0), np.append(0.0, steps * (share - 1))
    slopes[:, :2] += np.transpose([right + left, right - left]) / 2
    return Piecewise(curve.edges, np.hstack([curve.series, slopes[:, None]]))


#: A Python function, or what is left of one. Only these take parameters.
CodedPotential = FunctionPotential | FrozenPotential
NumericPotential = TablePotential | CodedPotential

_PANELS_A_STEP = 8.0  # of the table, which one panel of the background may cover


def machine_table(curve: Piecewise) -> Piecewise:
    """V and its slope, with the inverse of the largest safe step in phi.

    That step shrinks on the way to a narrow panel, so that the background cannot jump over it.
    """
    low, high = curve.edges[:-1], curve.edges[1:]
    reach = _PANELS_A_STEP * (high - low)
    ahead = np.minimum.accumulate((reach + low)[::-1])[::-1] - low
    behind = np.minimum.accumulate(reach - high) + high
    rate = np.zeros_like(curve.series[:, :1])
    rate[:, 0, 0] = 2 / np.minimum(ahead, behind)
    return Piecewise(curve.edges, np.hstack([curve.series, rate]))
