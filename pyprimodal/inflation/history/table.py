"""Tabulates a history on panels in N that resolve it, as far back and ahead as it holds.

All panels are evaluated at once, and the integrals run outwards from N = 0. Those with large last
Chebyshev terms, or too near a feature of the formulas, are halved until none is left. So panels
close in on a kink as those of the background stepper do. Each side stops at its first *fault*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import ModelError, SizeError
from ...inin.clock import PANEL_POINTS, WIDEST_PANEL, in_a_row
from ...support.piecewise import (
    Piecewise,
    integral_to_end,
    lobatto_points,
    lobatto_transform,
    spread,
)
from ...support.wavenumbers import Array
from ..kinks import OFFSETS, diverges, jumps, smooth_forms
from ..several.junctions import NARROWEST
from ..single.dynamics import log_inertia
from ..trajectory import cut_short
from .model import KEYS, Columns, HistoryModel

_TOLERANCE = 1e-11  # for the last terms times the width, relative to 1 plus the function
_MOST_GROWTH = 3.0  # of ln epsilon, ln c_s and ln H together, in a panel
_MOST_TURN = 1.5  # radians in a panel, if a frame must be carried along the path
_MOST_EPSILON = 100.0  # inflation is long over
_LEAST = 1e-100  # below this, the squares of epsilon and H would underflow
_FAULT_WIDTH = 1e-6  # e-folds, to within which a fault is placed
_KINK_REACH = 1e-7  # e-folds, a step that lands clearly on one side of a kink
_LEAST_BEND = 1e-11  # over three such steps, relative to 1 plus the function; less may be rounding
_ZOOMS, _ZOOM_POINTS = 4, np.linspace(-1, 1, 65)  # these find a feature's centre to rounding
_NAMES = (*KEYS, "the slope of c_s", "the slope of eta", "the slope of turn_rate")


class Fault(NamedTuple):
    """Where a history stops holding, and why, as a clause that names the key."""

    time: float
    cause: str
    mend: str = "Check its formula and the parameters."

    def __str__(self) -> str:
        return f"{self.cause} at N = {round(self.time, 4) + 0.0:g}"

    def error(self) -> ModelError:
        """The refusal, for a fault that the modes would meet."""
        return ModelError(f"In the history, {self}. {self.mend}")


@dataclass(frozen=True, eq=False)
class Table:
    """A history at the Lobatto points of panels, with N = 0 among their edges."""

    model: HistoryModel
    values: Sequence[float]  # of the parameters
    edges: Array
    faults: tuple[Fault | None, Fault | None] = None, None  # before and after the panels

    @cached_property
    def times(self) -> Array:
        """N at the points."""
        return spread(self.edges[:-1], self.edges[1:], lobatto_points(PANEL_POINTS))

    @cached_property
    def carried(self) -> Array:
        """Epsilon if it is integrated, and H."""
        hubble, epsilon = self.model.at_zero.bind(self.values)(np.zeros(1))[:, 0]
        rate = self.model.rate.bind(self.values)(self.times)[0]
        with np.errstate(all="ignore"):  # the panels beyond a fault are dropped
            if "eta" not in self.model.given:
                return hubble * np.exp(-self.integral(rate))[None]
            epsilon = epsilon * np.exp(self.integral(rate))
            return np.array([epsilon, hubble * np.exp(-self.integral(epsilon))])

    @cached_property
    def columns(self) -> Columns:
        """Every function of the history."""
        return Columns(*self.model.columns.bind(self.values)(self.times, *self.carried))

    @cached_property
    def log_horizon(self) -> Array:
        """The ln(k / k_pivot) that crosses the sound horizon at each point."""
        found = self.times + np.log(self.columns.H / self.columns.c_s)
        return found - found[np.searchsorted(self.edges, 0.0) - 1, -1]

    @property
    def log_inertia(self) -> Array:
        """That of zeta, at the points in one row."""
        now = self.columns
        return in_a_row(log_inertia(self.times, now.epsilon, now.H, now.c_s))

    def integral(self, values: Array) -> Array:
        """From N = 0 to each point. Whatever is not finite spoils only what lies beyond it."""
        zero, edges = int(np.searchsorted(self.edges, 0.0)), self.edges
        later = integral_to_end(-edges[zero:][::-1], values[zero:][::-1, ::-1])[::-1, ::-1]
        return np.concatenate([-integral_to_end(edges[: zero + 1], values[:zero]), later])

    def until(self, time: float) -> Self:
        """The table, cut short at a time after N = 0."""
        before, after = np.split(self.edges, [np.searchsorted(self.edges, 0.0)])
        edges = np.append(before, cut_short(after, time))
        return replace(self, edges=edges, faults=(self.faults[0], None))

    def first_break(self, deep_until: float, *, is_flat: bool) -> Fault | None:
        """The first jump, cusp or spike that cannot be followed.

        The cubic action would lack its delta function. Before `deep_until` the modes oscillate too
        fast to be followed through any kink, though it excites them all the same.
        """
        smooth, typed = ["epsilon", "c_s"], KEYS[2 if "eta" in self.model.given else 1 :]
        if is_flat:
            smooth += ["eta", "turn_rate", "curvature", "eta_slope", "turn_rate_slope"]
        carried = Piecewise.from_lobatto(self.edges, self.carried)

        def at(times: Array) -> Array:
            found = self.model.columns.bind(self.values)(times, *carried(times))
            found[[1, 3]] = np.log(np.abs(found[[1, 3]]))
            return found

        for time in self.edges[:-1][np.diff(self.edges) < NARROWEST].tolist():
            centre, reach = time, 2 * NARROWEST
            for _ in range(_ZOOMS):
                times, reach = centre + reach * _ZOOM_POINTS, 2 * reach / len(_ZOOM_POINTS)
                centre = times[np.argmax((near := at(times))[-1])]
            sides = at(time + _KINK_REACH * OFFSETS)
            for key, name, samples, top in zip(Columns._fields, _NAMES, sides, near, strict=False):
                size, bend = 1 + np.abs(samples).max(), samples @ [1, 0, -1, -1, 0, 1]
                if key in smooth and jumps(samples):
                    return Fault(time, f"{name} jumps", smooth_forms(1.0))
                if (is_flat or not key.endswith("slope")) and diverges(samples):
                    if key in ("epsilon", "c_s") and samples[2] < samples[0]:  # logarithms
                        return Fault(time, f"{name} is not above zero")
                    return Fault(time, f"{name} is infinite", smooth_forms(1.0))
                if key in KEYS and np.abs(top).max() > 2 * size:
                    return Fault(time, f"{name} has too narrow a spike", "Widen it.")
                is_kink = jumps(samples) or abs(bend) > _LEAST_BEND * size
                if time < deep_until and key in typed and is_kink:
                    mend = "That excites even modes that are too deep inside the horizon to follow."
                    return Fault(time, f"{name} has a jump or a kink", f"{mend} {smooth_forms(1)}")
        return None


def tabulate(
    model: HistoryModel,
    values: Sequence[float],
    span: tuple[float, float],
    most_panels: int,
    *,
    turning: bool = False,
    finest: float = NARROWEST,
) -> Table:
    """The history over a span about N = 0. If `turning`, the panels resolve the path's angle.

    A panel that is no wider than `finest` is halved only to place a fault.
    """
    low, high = math.floor(span[0] / WIDEST_PANEL), math.ceil(span[1] / WIDEST_PANEL)
    table = Table(model, values, WIDEST_PANEL * np.arange(min(low, -1), max(high, 1) + 1))
    while True:
        edges, widths, zero = table.edges, np.diff(table.edges), np.searchsorted(table.edges, 0.0)
        with np.errstate(all="ignore"):
            causes, is_rough = _causes(table.columns), _is_rough(table.columns, widths, turning)
        is_bad = np.asarray(causes.any(axis=(0, 2)))
        bad = np.flatnonzero(is_bad)
        # A rough panel may have spoilt the integrals, so the first bad one is halved as well.
        first, last = bad[bad < zero].max(initial=0), bad[bad >= zero].min(initial=len(widths) - 1)
        split = np.where(is_bad, widths > _FAULT_WIDTH, is_rough & (widths > finest))
        split[:first] = split[last + 1 :] = False
        if not split.any():
            break
        if last - first + split.sum() > most_panels:
            raise SizeError(
                f"The history needs over {most_panels:,} panels in N, and varies fastest near N = "
                f"{edges[first + np.argmin(widths[first : last + 1])]:.4g}. Make its features "
                "wider or slower, rewrite terms that nearly cancel, lower its turn_rate, or narrow "
                "the range of k."
            )
        table = replace(table, edges=np.union1d(edges, (edges[:-1] + widths / 2)[split]))

    def fault(panel: int) -> Fault | None:
        which = int(np.argmax(causes[:, panel].any(axis=1)))
        return Fault(float(edges[panel]), _CAUSES[which]) if is_bad[panel] else None

    faults = fault(first), fault(last)
    if (is_bad[first] and first == zero - 1) or (is_bad[last] and last == zero):
        raise next(each for each in faults if each and abs(each.time) < WIDEST_PANEL / 1e3).error()
    kept = edges[first + is_bad[first] : last + 2 - is_bad[last]]
    return replace(table, edges=kept, faults=faults)


_CAUSES = (
    "epsilon is not above zero",
    f"epsilon is below {_LEAST:g}",
    f"epsilon is above {_MOST_EPSILON:g}",
    "c_s is not above zero",
    *(f"{name} is not finite" for name in _NAMES[1:-2]),
    "H is not finite and above zero",
    f"H is below {_LEAST:g}",
)


def _causes(now: Columns) -> NDArray[np.bool_]:
    """For each of `_CAUSES`, the points at which it holds."""
    bounds = now.epsilon <= 0, now.epsilon < _LEAST, now.epsilon > _MOST_EPSILON, now.c_s <= 0
    hubble = ~((now.H > 0) & np.isfinite(now.H)), now.H < _LEAST
    return np.array([*bounds, *~np.isfinite(now[1:-3]), *hubble])


def _is_rough(now: Columns, widths: Array, turning: bool) -> NDArray[np.bool_]:
    functions = np.array([np.log(now.epsilon), np.log(now.c_s), now.eta, *now[4:10]])
    tails = np.abs(functions @ lobatto_transform(PANEL_POINTS)[-2:].T).sum(axis=-1)
    rates = np.fmax(now.feature_rate, turning * np.abs(now.turn_rate) / _MOST_TURN)
    rates = np.fmax(rates, (now.epsilon + np.abs(now.eta) + np.abs(now.epsilon_s)) / _MOST_GROWTH)
    is_inexact = tails * widths > _TOLERANCE * (1 + np.abs(functions).max(axis=-1))
    return is_inexact.any(axis=0) | (rates.max(axis=1) * widths > 1)
