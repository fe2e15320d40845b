"""Finds phi_start when a scenario gives none."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, LateStartError, ModelError
from ...support.wavenumbers import Array
from .background import FieldBackground
from .slow_roll import Slopes, short_form, uphill
from .start import Start

# Small-field models live far below the Planck mass, and large-field ones at a few tens of it.
_HALF_GRID = np.concatenate([np.geomspace(1e-9, 1, 300)[:-1], np.geomspace(1, 500, 240)])
SEARCH_GRID = np.concatenate([-_HALF_GRID[::-1], _HALF_GRID])
_TABLE_POINTS = 400
# A slope this much less than those a few points to either side is an inflection point. A field
# may start on it or coast through it, and these are different histories.
_DEEP_DIP, _DIP_REACH = 0.02, 3
_ZOOMS, _ZOOM_POINTS = 4, 33  # place an inflection point to 1e-6 of phi
_AROUND_A_DIP = np.geomspace(1e-5, 0.03, 10)  # inflation there may be narrower than the grid's step
_MOST_STRETCHES = 12
_PERIODIC = 4  # this many stretches with one history stand for any number of further ones
_MOST_TRIES = 4
_SAME_HISTORY = 1e-4  # the relative difference at the pivot
_LEAST_LEAD_SHARE = 0.8  # of the e-folds that were aimed for


@dataclass(frozen=True, eq=False)
class Landscape:
    """What the search knows of a model."""

    slopes: Slopes
    steepness: Callable[[Array], Array]  # |V'/V|, also where the field does not inflate
    span: Array | None = None  # the ends of the potential's table


@dataclass(frozen=True, eq=False)
class Choice:
    """A start, and the background that it leads to."""

    phi_start: float
    background: FieldBackground

    @property
    def at_pivot(self) -> Array:
        """What mirror images and periodic copies share."""
        state = self.background.state_at(np.array(0.0))
        return np.array([state.H, state.epsilon, 1 + state.eta, state.c_s])

    def __str__(self) -> str:
        phi_start = short_form(self.phi_start, self.background.samples.dphi[0])
        pivot = self.background.state_at(np.array(0.0)).phi
        return f"phi_start = {phi_start} (the pivot is at phi = {pivot:.6g})"


def search_start(
    landscape: Landscape, solve: Callable[[float], FieldBackground], settings: Start
) -> Choice:
    """The one history that the model allows. `solve` gives the background for a phi_start.

    Each stretch of phi on which the field can inflate is tried in turn.
    """
    given = [phi for phi in (settings.phi_pivot, settings.phi_end) if phi is not None]
    grid = SEARCH_GRID
    if landscape.span is not None:
        grid = np.linspace(landscape.span[0], landscape.span[1], _TABLE_POINTS)
    sizes = landscape.steepness(grid)
    if not given and landscape.span is None and np.array_equal(sizes, sizes[::-1], equal_nan=True):
        grid, sizes = grid[grid > 0], sizes[grid > 0]  # the rest is its mirror image
    dips = _dips(landscape, grid, sizes)
    near = np.outer(dips, 1 + np.concatenate([-_AROUND_A_DIP, [0.0], _AROUND_A_DIP]))
    grid = np.union1d(grid, near)
    found = np.where(np.isin(grid, dips), np.nan, landscape.slopes(grid))
    seeds = sorted(_seeds(grid, found, given[:1]), key=lambda phi: (round(abs(phi), 6), -phi))

    choices: list[Choice] = []
    successes, obstacle = 0, "Nowhere does the field roll slowly."
    for seed in seeds[:_MOST_STRETCHES]:
        try:
            choice = _started_above(seed, landscape.slopes, solve, settings)
        except ModelError as error:
            obstacle = f"From phi = {seed:.6g} or above it: {error}"
            continue
        successes += 1
        if not any(np.allclose(choice.at_pivot, c.at_pivot, _SAME_HISTORY, 0) for c in choices):
            choices.append(choice)
    if not choices:
        raise ModelError(
            f"No start was found. {obstacle} Check the signs, and that every mass is in units of "
            "the reduced Planck mass, 2.435e18 GeV. If the model does inflate, give phi_start."
        )
    if len(choices) > 1 or (len(seeds) > _MOST_STRETCHES and successes < _PERIODIC):
        more = " There may be others." if len(seeds) > _MOST_STRETCHES else ""
        raise InputError(
            "The model can inflate in more than one way, so give phi_start. The choices are: "
            f"{'; '.join(map(str, choices))}.{more}"
        )
    return choices[0]


def _dips(landscape: Landscape, grid: Array, sizes: Array) -> Array:
    """Where the potential is far flatter than around: inflection points and hilltops."""
    inner = np.arange(_DIP_REACH, len(grid) - _DIP_REACH)
    least = inner[(sizes[inner] < sizes[inner - 1]) & (sizes[inner] <= sizes[inner + 1])]
    least = least[np.argsort(np.abs(grid[least]))][: 2 * _MOST_STRETCHES]
    if not len(least):
        return np.zeros(0)
    place, reach = grid[least], (grid[least + 1] - grid[least - 1]) / 2
    for _ in range(_ZOOMS):
        trials = place[:, None] + np.outer(reach, np.linspace(-1, 1, _ZOOM_POINTS))
        best = np.argmin(np.nan_to_num(landscape.steepness(trials), nan=np.inf), axis=1)
        place, reach = trials[np.arange(len(best)), best], 2 * reach / (_ZOOM_POINTS - 1)
    around = np.minimum(sizes[least - _DIP_REACH], sizes[least + _DIP_REACH])
    deep = ~(landscape.steepness(place) > _DEEP_DIP * around)
    return np.where(np.abs(place) < _HALF_GRID[0], 0.0, place)[deep]


def _seeds(grid: Array, slopes: Array, target: list[float]) -> Iterator[float]:
    """For each inflating stretch that rolls towards any target, a point to climb from."""
    size, direction = np.abs(slopes), np.nan_to_num(np.sign(slopes))
    for stretch in np.split(np.arange(len(grid)), np.flatnonzero(np.diff(direction)) + 1):
        if not (way := direction[stretch[0]]):
            continue
        low, high = grid[max(stretch[0] - 1, 0)], grid[min(stretch[-1] + 1, len(grid) - 1)]
        # The very steepest point may lie where inflation ends, and leave no way up.
        inner = stretch[1:-1] if len(stretch) > 2 else stretch
        steepest = float(grid[inner[np.argmax(size[inner])]])
        if target and low < target[0] < high:
            yield float(np.clip(target[0], grid[stretch[0]], grid[stretch[-1]]))
        elif not target or (target[0] - steepest) * way > 0:
            yield steepest


def _started_above(
    seed: float, slopes: Slopes, solve: Callable[[float], FieldBackground], settings: Start
) -> Choice:
    """A start uphill of a point, early enough for the range of k."""
    efolds = settings.usual_lead + (settings.efolds_before_end or 0.0)
    for _ in range(_MOST_TRIES):
        phi_start, has_more = uphill(slopes, seed, efolds)
        try:
            background = solve(phi_start)
            if -background.clock.times[0] >= _LEAST_LEAD_SHARE * settings.usual_lead:
                return Choice(phi_start, background)
        except LateStartError:
            pass
        if not has_more:
            break
        efolds *= 2
    raise ModelError("inflation does not last long enough for the pivot and the range of k.")
