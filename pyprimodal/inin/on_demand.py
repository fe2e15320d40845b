"""S and P computed for what is asked, where a table of them would be too large or too slow.

The time integrals are themselves a separable form, whose cost grows only like the frequency. The
triangles are sorted into *classes*, by the bands of their longest and shortest sides. When a class
is first met, its plan is made stricter until some fixed probe triangles meet the tolerance. So a
value depends on its triangle alone, and never on what was asked before.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import ModelError, SizeError, warn_caller
from ..support.cache import Recent
from ..support.progress import progress_bar
from ..support.wavenumbers import Array, common_shape, within_range
from .accuracy import PROBE_MARGIN, ErrorBound
from .bands import OVERHANG, Bands, GridKey, in_batches
from .dynamics import Dynamics
from .plan import LEAST_TOLERANCE, MOST_STRENGTH, Plan
from .spectrum import POWER_ALLOWANCE, rough_spectrum, warn_if_nonperturbative

# The worst triangle of a table may be off by 30 times its error. A class whose longest and shortest
# sides lie this many bands apart or more counts as squeezed, and gets a part of that allowance.
_SQUEEZED_ALLOWANCE, _BULK_BANDS = 5.0, 3
# Of a band's own S and of the next one down, in the rms over a bulk. That band has an eighth of the
# volume. Lower ones have next to none, and S may be a thousand times larger there.
_BULK_WEIGHTS = 1.0, 8**-0.5
_MOST_LEVELS = 5
# Beyond this strength, a stricter plan that gains less than this factor has met rounding.
_ROUNDING_STRENGTH, _LEAST_GAIN = 25.0, 2.0

# Where the probes lie in their bands, from 0 to 1, and their middle side from folded to isosceles.
_LONGEST = np.array([1.0, 0.06, 0.62, 0.38, 0.85, 0.23])
_SHORTEST = np.array([1.0, 0.06, 0.0, 0.71, 0.45, 0.9])
_MIDDLE = np.array([1.0, 1.0, 0.0, 0.5, 0.0, 0.8])

# Sides that agree to this many bits are one mode, as the sides of a slice that differ by rounding.
_BITS = 46
# A sixth-order first derivative, whose step is this many radians of the fastest ringing of P.
_STENCIL, _STENCIL_PHASE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60, 0.2
# Measured costs for each sample, in seconds: of one mode's legs, and of one triangle.
_MODE_COST, _TRIANGLE_COST = 1.5e-7, 1.5e-8
_CALL_COST = 5e-5  # seconds for each mode, however few its samples
_KEPT_POWER_BYTES, _BYTES_A_POWER = 10e6, 250
_LONG_JOB = 1800.0  # seconds
_SKETCH_TOLERANCE = 1e-3  # below a step of colour, or the width of a line


@dataclass(frozen=True)
class Convergence:
    """The plan that a class of triangles gets, its error by the probes, and what limits that."""

    level: int
    error: float
    power_error: float = 0.0  # of P alone, which keeps its digits where S does not
    advice: str = ""


class _Probed(NamedTuple):
    """S at rows of descending sides, and P at each side."""

    sides: Array
    shape: Array
    power: Array

    @property
    def natural(self) -> Array:
        """S for one fixed value of fnl."""
        ratios = self.sides / self.sides[:, :1]
        pairs = np.roll(self.power, 1, axis=1) * np.roll(self.power, 2, axis=1)
        return np.sum(pairs * ratios**3, axis=1) / np.prod(ratios, axis=1)

    @property
    def fnl(self) -> Array:
        """The fnl of each triangle, in units of the one that `natural` has."""
        return self.shape / self.natural


class OnDemand:
    """The shape and the spectrum of a range of k."""

    _most_bands = math.inf

    def __init__(self, dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> None:
        self.dynamics, self.k_min, self.k_max, self.tol = dynamics, k_min, k_max, tol
        self._bands = Bands(dynamics, k_min, k_max, max(tol, LEAST_TOLERANCE), self._most_bands)
        self._classes: dict[tuple[int, int], Convergence] = {}
        self._own_probes: dict[int, _Probed] = {}
        self._powers: Recent[float, float] = Recent(_KEPT_POWER_BYTES)
        self._is_peak_told = False

    def look_for_peak(self, k_min: float, k_max: float) -> None:
        """Warn if P nears 1 in a part of the range. Later requests then do not repeat that."""
        self._is_peak_told = warn_if_nonperturbative(*rough_spectrum(self.dynamics, k_min, k_max))

    def sampled_convergence(self, k_ref: float) -> Convergence:
        """The worst of some classes: at the range's ends, at `k_ref`, and the most squeezed."""
        reached = [self._convergence(*each) for each in self._sampled_classes(k_ref)]
        return max(reached, key=lambda each: each.error)

    @property
    def worst_error(self) -> float:
        """The largest estimate among the classes that have been met so far."""
        reached = self._classes.copy()  # another thread may be adding one
        return max((each.error for each in reached.values()), default=0.0)

    def difference(self, other: Dynamics, k_ref: float) -> float:
        """How far the shape of other dynamics is from this one, on the probes of those classes."""
        others, worst = Bands(other, self.k_min, self.k_max, max(self.tol, LEAST_TOLERANCE)), 0.0
        for longest, shortest in self._sampled_classes(k_ref):
            home = GridKey(longest, self._convergence(longest, shortest).level)
            sides = self._probes(longest, shortest)
            own, theirs = (_probed(bands, home, sides) for bands in (self._bands, others))
            worst = max(worst, self._error(longest, shortest, theirs, own))
        return worst

    def _sampled_classes(self, k_ref: float) -> list[tuple[int, int]]:
        top, pivot = len(self._bands) - 1, int(self._bands.of(np.array(k_ref)))
        self._convergence(0, 0)  # a start that is too late is told about the least k
        try:
            self._convergence(top, 0)
        except SizeError:
            top = pivot  # whoever asks for those triangles is told, and the rest can be had
        return [(0, 0), (pivot, pivot), (top, top), (top, 0)]

    def settings_at(self, k: float) -> dict[str, float]:
        """The resolution of the equilateral triangle of this side, under a table's names for it."""
        band = int(self._bands.of(np.array(k)))
        grid = self._bands.grid(GridKey(band, self._convergence(band, band).level))
        return {"nodes": 0, "samples": len(grid.times), **grid.plan.settings}

    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike, part: str | None = None) -> Array:
        """S at sides that lie in the range and broadcast together, or one named part of it."""
        given = [within_range(k, self.k_min, self.k_max) for k in (k1, k2, k3)]
        extent = common_shape(*given)
        rows = np.sort(_merged(np.reshape(np.broadcast_arrays(*given), (3, -1)).T))[:, ::-1]
        sides, places = np.unique(rows, axis=0, return_inverse=True)
        values, power = np.empty(len(sides)), np.empty(sides.shape)
        longest, shortest = self._bands.of(sides[:, 0]), self._bands.of(sides[:, 2])
        by_band = [np.flatnonzero(longest == band) for band in np.unique(longest)]
        _announce(sum(self._seconds(sides[each]) for each in by_band))

        worst, worst_row = Convergence(0, 0.0), 0
        with progress_bar(len(sides), "triangle") as bar:
            for chosen in by_band:
                band = int(longest[chosen[0]])
                lows, first, of_row = np.unique(
                    shortest[chosen], return_index=True, return_inverse=True
                )
                reached = [self._convergence(band, low) for low in lows.tolist()]
                for each, row in zip(reached, chosen[first], strict=True):
                    if each.error > worst.error:
                        worst, worst_row = each, row
                levels = np.array([each.level for each in reached])[of_row]
                for level in np.unique(levels).tolist():
                    alike = chosen[levels == level]
                    for found in in_batches(self._bands, GridKey(band, level), sides[alike], part):
                        done = alike[found.rows]
                        values[done], power[done] = found.shape, found.power
                        bar.update(len(done))
        if worst.error > self.tol:
            where = ", ".join(f"{k:.4g}" for k in sides[worst_row])
            bound = ErrorBound(worst.error, worst.advice)
            bound.warn_if_above(self.tol, f"S at triangles such as ({where})")
        if not self._is_peak_told:
            warn_if_nonperturbative(sides, power)
        return _finite(values)[places.ravel()].reshape(extent)[()]

    def sketch(self, part: str | None = None) -> Callable[[Array, Array, Array], Array]:
        """`shape` for a picture of the whole range: from a few wide bands, to a looser tol."""
        tol = max(self.tol, _SKETCH_TOLERANCE)
        wide = _Sketch(self.dynamics, self.k_min, self.k_max, tol)
        wide._is_peak_told = self._is_peak_told

        def shape(k1: Array, k2: Array, k3: Array) -> Array:
            try:
                return wide.shape(k1, k2, k3, part)
            except ModelError:
                return self.shape(k1, k2, k3, part)

        return shape

    def log_power(self, k: Array) -> Array:
        """``ln P``. The caller has checked that k lies in the range."""
        distinct, places = np.unique(_merged(k), return_inverse=True)
        # fnl asks for P at each side in turn, and the sides are often the same.
        values = np.array([self._powers.get(each) or 0.0 for each in distinct.tolist()])
        for home, chosen in self._own_homes(distinct):
            if len(new := chosen[values[chosen] == 0]):
                values[new] = self._bands.grid(home).stepper.power(distinct[new])
                for each, power in zip(distinct[new].tolist(), values[new].tolist(), strict=True):
                    self._powers.put(each, power, _BYTES_A_POWER)
        if not self._is_peak_told:
            warn_if_nonperturbative(distinct, values)
        return np.log(_finite(values))[places].reshape(k.shape)[()]

    def index(self, k: Array) -> Array:
        """``n_s = 1 + d ln P / d ln k``, by differences on one band's grid."""
        flat, values = k.ravel(), np.empty(k.size)
        for home, chosen in self._own_homes(flat):
            grid = self._bands.grid(home)
            # A mode that is excited at some depth makes P ring at twice that frequency in ln k.
            step = min(OVERHANG / 3, _STENCIL_PHASE / (1 + 2 * grid.plan.flat))
            around = np.outer(flat[chosen], np.exp(step * np.arange(-3, 4)))
            log_power = np.log(grid.stepper.power(around.ravel())).reshape(around.shape)
            values[chosen] = 1 + (log_power - log_power[:, 3:4]) @ _STENCIL / step
        return values.reshape(k.shape)[()]

    def seconds_a_triangle(self, k: float) -> float:
        """About how long one takes whose longest side is k, and has not been stepped yet."""
        return _CALL_COST + self._seconds(np.full((1, 3), min(k, self.k_max)))

    def plans(self, k: Array) -> Iterator[tuple[Plan, NDArray[np.intp]]]:
        """The plan of each band that holds some of a row of k, with their places."""
        return ((self._bands.plan(home), chosen) for home, chosen in self._own_homes(k))

    def _own_homes(self, k: Array) -> Iterator[tuple[GridKey, NDArray[np.intp]]]:
        """Each band's grid with the places of its k, and then any warning."""
        bands, worst, worst_k = self._bands.of(k), Convergence(0, 0.0), 0.0
        with progress_bar(len(k), "mode") as bar:
            for band in np.unique(bands).tolist():
                chosen, each = np.flatnonzero(bands == band), self._convergence(band, band)
                if each.power_error > worst.power_error:
                    worst, worst_k = each, k[chosen[0]]
                yield GridKey(band, each.level), chosen
                bar.update(len(chosen))
        if worst.power_error > POWER_ALLOWANCE * self.tol:
            bound = ErrorBound(worst.power_error, worst.advice)
            bound.warn_if_above(self.tol, f"P near k = {worst_k:.4g}")

    def _convergence(self, longest: int, shortest: int) -> Convergence:
        if (longest, shortest) not in self._classes:
            self._classes[longest, shortest] = self._refined(longest, shortest)
        return self._classes[longest, shortest]

    def _refined(self, longest: int, shortest: int) -> Convergence:
        """The first level that agrees with the next on the class's probes, or else the best."""
        sides = self._probes(longest, shortest)
        first = 0 if shortest == longest else self._convergence(longest, longest).level
        found, best = (
            _probed(self._bands, GridKey(longest, first), sides),
            Convergence(first, math.inf),
        )
        advice = "Rounding, or an end of inflation soon after they cross, allows no less."
        for level in range(first, _MOST_LEVELS):
            try:
                better = _probed(self._bands, GridKey(longest, level + 1), sides)
            except ModelError as obstacle:
                if level == first:
                    raise
                advice = str(obstacle)
                break
            error = self._error(longest, shortest, found, better)
            strength = self._bands.plan(GridKey(longest, level + 1)).strength
            is_stuck = strength > _ROUNDING_STRENGTH and best.error < _LEAST_GAIN * error
            if error < best.error:
                best = Convergence(level, error, _power_error(found, better))
            if is_stuck and error > self.tol:  # the least of several noisy differences is luck
                best = replace(best, error=max(best.error, error))
            if error <= self.tol or is_stuck or strength > MOST_STRENGTH:
                break
            found = better
        return replace(best, advice=advice)

    def _error(self, longest: int, shortest: int, found: _Probed, better: _Probed) -> float:
        """The error of a class's probes, measured much as for a table that ends with its band."""
        allowance = 1.0 if longest - shortest < _BULK_BANDS else _SQUEEZED_ALLOWANCE
        misses = PROBE_MARGIN / allowance * (found.shape - better.shape)
        in_shape = _rms(misses) / _rms(better.shape)
        if in_shape > self.tol:
            # S counts as no smaller than in the bulk, unless P is smaller too.
            bulk = [self._sizes(band) for band in (longest, max(0, longest - 1))]
            floors = [
                weight * np.minimum(_rms(each.shape), _rms(each.fnl) * better.natural)
                for weight, each in zip(_BULK_WEIGHTS, bulk, strict=True)
            ]
            in_shape = _rms(misses / np.max(floors, axis=0, initial=_rms(better.shape)))
        return max(in_shape, _power_error(found, better) / POWER_ALLOWANCE)

    def _sizes(self, band: int) -> _Probed:
        if band not in self._own_probes:
            self._own_probes[band] = _probed(self._bands, GridKey(band), self._probes(band, band))
        return self._own_probes[band]

    def _probes(self, longest: int, shortest: int) -> Array:
        """Rows of descending sides, from equilateral or isosceles to folded."""
        edges = self._bands.edges
        k1 = edges[longest] * (edges[longest + 1] / edges[longest]) ** _LONGEST
        k3 = np.minimum(k1, edges[shortest] * (edges[shortest + 1] / edges[shortest]) ** _SHORTEST)
        folded = np.maximum(k1 - k3, k3)
        return _merged(np.transpose([k1, folded + _MIDDLE * (k1 - folded), k3]))

    def _seconds(self, sides: Array) -> float:
        """About how long triangles with one home take."""
        samples = len(self._bands.grid(GridKey(int(self._bands.of(sides[0, 0])))).times)
        return samples * (_MODE_COST * len(np.unique(sides)) + _TRIANGLE_COST * len(sides))


class _Sketch(OnDemand):
    """Wide bands give all their k the deepest window, which may start too early or cost digits.

    So a missed tolerance is raised, and the caller turns to narrow ones.
    """

    _most_bands = 8  # a picture meets every class, and their number is about half the square

    def _refined(self, longest: int, shortest: int) -> Convergence:
        if (reached := super()._refined(longest, shortest)).error > self.tol:
            raise ModelError(reached.advice)
        return reached


def _probed(bands: Bands, home: GridKey, sides: Array) -> _Probed:
    values, power = np.empty(len(sides)), np.empty(sides.shape)
    for found in in_batches(bands, home, sides):
        values[found.rows], power[found.rows] = found.shape, found.power
    return _Probed(sides, _finite(values), power)


def _power_error(found: _Probed, better: _Probed) -> float:
    return float(np.abs(found.power / better.power - 1).max())


def _announce(seconds: float) -> None:
    if seconds > _LONG_JOB:
        warn_caller(
            f"These triangles will take about {seconds / 3600:.1f} hours on one core. Sides that "
            "repeat, as on a slice or a grid, cost far less, and so does a narrower result.",
            UserWarning,
        )


def _merged(k: Array) -> Array:
    mantissa, exponent = np.frexp(k)
    return np.ldexp(np.round(np.ldexp(mantissa, _BITS)), exponent - _BITS)


def _rms(values: Array) -> float:
    return math.hypot(*values.tolist()) / math.sqrt(len(values))


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ModelError("The result is beyond the range of floating-point numbers.")
    return values
