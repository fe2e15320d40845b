"""Finds phi_start when a scenario gives none.

A potential may inflate on many slopes, and a wrong guess would be a wrong number. So a grid in phi
is cut into stretches on which the field rolls slowly one way. From a *seed* on each, the search
climbs far enough uphill for the range of k, and solves the background. Mirror images and periodic
copies count as one *course*. If more than one course is left, the user must choose.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...errors import InputError, LateStartError, ModelError, TrappedError
from ...support.wavenumbers import Array
from .dynamics import ComovingBackground
from .slow_roll import Slopes, short_form, uphill
from .start import USUAL_DEPTH, Start

# Small-field models live far below the Planck mass, and large-field ones at a few tens of it.
_HALF_GRID = np.concatenate([np.geomspace(1e-9, 1, 300)[:-1], np.geomspace(1, 500, 240)])
SEARCH_GRID = np.concatenate([-_HALF_GRID[::-1], _HALF_GRID])
_TABLE_POINTS = 400
# A slope this much less than those a few points to either side is an inflection point. A field
# may start on it or coast through it, and these are different courses.
_DEEP_DIP, _DIP_REACH = 0.02, 3
_ZOOMS, _ZOOM_POINTS = 4, 33  # place an inflection point to 1e-6 of phi
_AROUND_A_DIP = np.geomspace(1e-5, 0.03, 10)  # inflation there may be narrower than the grid's step
_MOST_STRETCHES = 12
_PERIODIC = 4  # this many stretches with one course stand for any number of further ones
_MOST_TRIES = 4
_MOST_FAILURES = 3  # in a row, beyond which no further stretch is expected to reach a given place
_SAME_HISTORY = 1e-4  # the relative difference in H, epsilon, 1 + |eta| and c_s
_SETTLING, _FREEZING = 4.0, 5.0  # e-folds after the start, and after k_max has crossed
_LEAST_GAP = 1e-6  # e-folds; samples are closer only at a kink, where eta jumps
_LEAST_LEAD_SHARE = 0.8  # of the e-folds that were aimed for
# A start this much slower than another course that rolls through it is balanced on a hilltop.
_BALANCED = 1e-5
_LEVEL = 0.03  # the relative change of the gradient that the rounding of the slopes can hide
_MOST_CENTRES = 2  # minima away from zero that get a grid of their own
_BRANCH_POINTS, _PLAIN_DEGREE = 2000, 24
_PLAIN = 1e-6  # the relative misfit of a polynomial to the gradient of a branch with no feature
_MIRRORED, _MIRRORED_SHARE = 1e-3, 0.3  # twins' gradients agree so well on this share of a branch
_LOOK_UPHILL = np.linspace(0, 20, 161)  # e-folds before a start, in which features are looked for
_SPIKE = 3.0  # a feature raises the usual rate of features by this factor, and above 1

Solver = Callable[[float], ComovingBackground]


@dataclass(frozen=True, eq=False)
class Landscape:
    """What the search knows of a model."""

    slopes: Slopes
    gradient: Callable[[Array], Array]  # -V'/V, also where the field does not inflate
    span: Array | None = None  # the ends of the potential's table
    # Of a formula, how many features there could be in a unit of phi. It shows them from afar.
    feature_density: Callable[[Array], Array] | None = None
    exact_slopes: Slopes | None = None  # slower, for where the force is lost in rounding

    def steepness(self, phi: Array) -> Array:
        """The size of the gradient."""
        return np.abs(self.gradient(phi))

    def is_even(self, grid: Array) -> bool:
        """Whether the model is sure to be its own mirror image, on a grid that is."""
        if self.feature_density is None or self.span is not None:
            return False
        rows = np.array([self.steepness(grid), self.feature_density(grid)])
        return np.allclose(rows, rows[:, ::-1], rtol=1e-12, atol=0, equal_nan=True)


@dataclass(frozen=True, eq=False)
class Choice:
    """A start, and the background that it leads to."""

    phi_start: float
    background: ComovingBackground
    seed: float  # the point that it lies uphill of

    def is_like(self, other: "Choice", settings: Start) -> bool:
        """Whether the modes meet the same course, as on mirror images and periodic copies."""
        mine, theirs = self.background.clock.times, other.background.clock.times
        first = max(mine[0], theirs[0]) + _SETTLING
        last = min(mine[-1], theirs[-1], math.log(settings.k_max / settings.k_pivot) + _FREEZING)
        between = [(t[1:] + t[:-1])[np.diff(t) > _LEAST_GAP] / 2 for t in (mine, theirs)]
        times = np.concatenate(between)
        times = np.append(times[(first < times) & (times < last)], 0.0)
        a, b = self.background.state_at(times), other.background.state_at(times)
        ratios = np.array([a.H / b.H, a.epsilon / b.epsilon, a.c_s / b.c_s])
        in_eta = np.abs(a.eta - b.eta).max() / (1 + np.abs(a.eta).max())
        return bool(max(np.abs(ratios - 1).max(), in_eta) < _SAME_HISTORY)

    def rolls_over(self, other: "Choice") -> bool:
        """Whether this course, still inflating, crosses a hilltop that the other starts on."""
        path = self.background.samples
        passed = np.flatnonzero(np.diff(path.phi > other.phi_start) & (path.epsilon[1:] < 1))
        speed = abs(other.background.samples.dphi[0])
        return bool(len(passed) and speed < _BALANCED * abs(path.dphi[passed[0]]))

    def __str__(self) -> str:
        phi_start = short_form(self.phi_start, self.background.samples.dphi[0])
        pivot = self.background.state_at(np.array(0.0)).phi
        return f"phi_start = {phi_start} (the pivot is at phi = {pivot:.6g})"


def search_start(landscape: Landscape, solve: Solver, settings: Start) -> Choice:
    """The one course that the model means. `solve` gives the background for a phi_start."""
    seeds, centres = _survey(landscape, target := settings.target)
    found, failures = _tried(seeds, landscape, solve, settings)
    is_whole = len(seeds) <= _MOST_STRETCHES or len(found) >= _PERIODIC or target is not None
    at_the_end = [choice for choice in found if choice.background.ends_at_phi_end]
    found = at_the_end or found
    found = [c for c in found if not any(o.rolls_over(c) for o in found if o is not c)]
    courses: list[list[Choice]] = []  # each with all its copies
    for choice in found:
        if copies := next((h for h in courses if choice.is_like(h[0], settings)), None):
            copies.append(choice)
        else:
            courses.append([choice])
    plain = []
    if settings.phi_pivot is None and not at_the_end:
        # A dip that holds a field from rest is no trap if a field from further up rolls through.
        paths = [choice.background.samples.phi for choice in found] if failures else []
        failures = [f for f in failures if not any(p.min() < f[0] < p.max() for p in paths)]
        traps = [(seed, error.place) for seed, error in failures if isinstance(error, TrappedError)]
        for copies in courses:
            others = [(c.seed, c) for h in courses if h is not copies for c in h]
            if any(_is_plain_twin(landscape, centres, c, [*others, *traps]) for c in copies):
                plain.append(copies[0])
    choices = [h[0] for h in courses if h[0] not in plain]
    if len(choices) != 1 or not is_whole:
        problem = "can inflate in more than one way"
        if not is_whole:
            problem = "has too many slopes to try them all, and may inflate in more than one way"
        raise InputError(
            f"The model {problem}, so give phi_start. The choices are: "
            f"{'; '.join(map(str, choices + plain[:1]))}."
        )
    choice = _before_features(choices[0], landscape, solve)
    if plain:
        note = f"on the branch with the feature; for the one without, give {plain[0]}"
        milestones = replace(choice.background.milestones, start_note=note)
        choice = replace(choice, background=replace(choice.background, milestones=milestones))
    return choice


def _tried(
    seeds: list[float], landscape: Landscape, solve: Solver, settings: Start
) -> tuple[list[Choice], list[tuple[float, ModelError]]]:
    """The starts that work, of which there must be one, and the other seeds with their errors."""
    found: list[Choice] = []
    failures: list[tuple[float, ModelError]] = []
    in_a_row = 0
    for seed in seeds[:_MOST_STRETCHES]:
        try:
            found.append(_started_above(seed, landscape, solve, settings))
            in_a_row = 0
        except ModelError as error:
            failures.append((seed, error))
            in_a_row += 1
            if in_a_row >= _MOST_FAILURES and found and settings.target is not None:
                break
    if not found:
        obstacle = "Nowhere does the field roll slowly."
        if failures:
            seed, failure = max(failures, key=lambda each: isinstance(each[1], TrappedError))
            obstacle = f"From phi = {seed:.6g} or above it: {failure}"
        raise ModelError(
            f"No start was found. {obstacle} Check the signs, and that every mass is in units of "
            "the reduced Planck mass, 2.435e18 GeV. If the model does inflate, give phi_start."
        )
    return found, failures


def _survey(landscape: Landscape, target: float | None) -> tuple[list[float], list[float]]:
    """Points to climb from, with the likeliest first, and the minima nearest to zero."""
    grid = SEARCH_GRID
    if landscape.span is not None:
        grid = np.linspace(landscape.span[0], landscape.span[1], _TABLE_POINTS)
    is_even = target is None and landscape.is_even(grid)
    if is_even:
        grid = grid[grid > 0]
    gradient = landscape.gradient(grid)
    centres = _minima(landscape, grid, gradient)
    dips = _dips(landscape, grid, np.abs(gradient))
    near = np.outer(dips, 1 + np.concatenate([-_AROUND_A_DIP, [0.0], _AROUND_A_DIP]))
    grid = np.union1d(grid, near)
    if target is not None and landscape.span is None and abs(target) > grid[-1]:
        grid = np.union1d(grid, target * np.array([0.99, 1.0, 1.01]))
    if landscape.span is None and not is_even:
        # The grid is fine only about zero, and a potential may have been shifted.
        around = SEARCH_GRID[np.abs(SEARCH_GRID) < 30][::4]
        for centre in centres[:_MOST_CENTRES]:
            grid = np.union1d(grid, centre + around[np.abs(around) < abs(centre) / 2])
    found = np.where(np.isin(grid, dips), np.nan, landscape.slopes(grid))
    found = _bridged(landscape, grid, found)
    seeds = _seeds(grid, found, target)
    return sorted(seeds, key=lambda phi: (round(abs(phi - (target or 0.0)), 6), -phi)), centres


def _bridged(landscape: Landscape, grid: Array, slopes: Array) -> Array:
    """The slopes, without the gaps that their rounding leaves where the field barely inflates."""
    is_known = np.isfinite(slopes)
    if np.count_nonzero(np.diff(is_known)) < _MOST_STRETCHES:
        return slopes
    last = np.maximum.accumulate(np.where(is_known, np.arange(len(grid)), 0))
    gradient = landscape.gradient(grid)
    is_level = np.abs(gradient - gradient[last]) < _LEVEL * np.abs(gradient[last])
    # A bridge is given a tiny slope, so that no climb begins on it.
    return np.where(is_level & ~is_known, slopes[last] * np.finfo(float).eps, slopes)


def _minima(landscape: Landscape, grid: Array, gradient: Array) -> list[float]:
    """The minima of the potential that are nearest to zero."""
    grid, gradient = grid[np.abs(gradient) > 0], gradient[np.abs(gradient) > 0]
    falls = np.flatnonzero((gradient[:-1] > 0) & (gradient[1:] < 0))
    minima = []
    for i in falls[np.argsort(np.abs(grid[falls]))][: 2 * _MOST_CENTRES]:
        low, high = grid[i : i + 2]
        for _ in range(2 * _ZOOMS if high - low > 4 * _HALF_GRID[0] else 0):
            trials = np.linspace(low, high, _ZOOM_POINTS)
            past = max(1, int(np.argmax(landscape.gradient(trials) < 0)))
            low, high = trials[past - 1 : past + 1]
        minima.append(float(low + high) / 2)
    return minima


def _is_plain_twin(
    landscape: Landscape,
    centres: list[float],
    choice: Choice,
    others: list[tuple[float, Choice | str]],
) -> bool:
    """Whether a branch is the mirror image of another, but for a feature that the other has.

    Whoever typed the feature means the branch that has it, even if the field is trapped there.
    `others` holds seeds, each with its course or the place where it is trapped.
    """
    even = np.linspace(choice.seed, choice.phi_start, _BRANCH_POINTS) if others else np.zeros(0)
    for centre, (seed, twin) in product(centres, others):
        if not -1 < (seed - centre) / (choice.phi_start - centre) < 0:
            continue
        mirror = 2 * centre - even
        with np.errstate(all="ignore"):
            mismatch = np.abs(landscape.gradient(mirror) / landscape.gradient(even) + 1)
        if np.mean(mismatch < _MIRRORED) < _MIRRORED_SHARE:
            continue
        if not _misfit(landscape, even, choice, centre) < _PLAIN:
            continue
        if isinstance(twin, str):
            raise ModelError(
                f"The field is trapped at {twin}, on the branch with the feature. Weaken the "
                f"feature, or for the branch without it give {choice}."
            )
        if _misfit(landscape, mirror, twin, centre) > _PLAIN:
            return True
    return False


def _misfit(landscape: Landscape, even: Array, choice: Choice, centre: float) -> float:
    """How far the gradient is from a polynomial, at even points and at a course's own."""
    own = choice.background.samples.phi
    phi = np.append(even, own[(even.min() < own) & (own < even.max())])
    x = np.log(np.abs(phi - centre))
    values = landscape.gradient(phi) * (phi - centre)
    if not np.all(np.isfinite(values) & (values * values[0] > 0)):
        return math.inf
    some = slice(0, len(even), 8)
    # Closer to the minimum the points are few in ln phi, so a fit in phi itself is tried too.
    fits = (
        (np.polynomial.Chebyshev.fit(u[some], values[some], _PLAIN_DEGREE, full=True)[0], u)
        for u in (phi, x)
    )
    return min(float(np.abs(fit(u) / values - 1).max()) for fit, u in fits)


def _before_features(choice: Choice, landscape: Landscape, solve: Solver) -> Choice:
    """The same course from before any sharp feature, which excites modes however deep they are."""
    if landscape.feature_density is None:
        return choice
    slope = float(choice.background.state_at(choice.background.clock.times[:1]).dphi[0])
    places = choice.phi_start - slope * _LOOK_UPHILL
    rates = abs(slope) * np.nan_to_num(landscape.feature_density(places))
    spikes = places[rates > 1]
    if len(spikes):
        spikes = places[rates > max(1.0, _SPIKE * np.median(rates))]
    if len(spikes) and landscape.slopes(spikes[-1:])[0] * slope > 0:
        with suppress(ModelError):  # the field cannot have come from there
            phi_start, _ = uphill(landscape.slopes, spikes[-1], _SETTLING)
            return replace(choice, phi_start=phi_start, background=solve(phi_start))
    return choice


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


def _seeds(grid: Array, slopes: Array, target: float | None) -> Iterator[float]:
    """For each inflating stretch that rolls towards any target, a point to climb from."""
    size, direction = np.abs(slopes), np.nan_to_num(np.sign(slopes))
    for stretch in np.split(np.arange(len(grid)), np.flatnonzero(np.diff(direction)) + 1):
        if not (way := direction[stretch[0]]):
            continue
        low, high = grid[max(stretch[0] - 1, 0)], grid[min(stretch[-1] + 1, len(grid) - 1)]
        # The very steepest point may lie where inflation ends, and leave no way up.
        inner = stretch[1:-1] if len(stretch) > 2 else stretch
        steepest = float(grid[inner[np.argmax(size[inner])]])
        if target is not None and low < target < high:
            yield float(np.clip(target, grid[stretch[0]], grid[stretch[-1]]))
        elif target is None or (target - steepest) * way > 0:
            yield steepest


def _started_above(seed: float, landscape: Landscape, solve: Solver, settings: Start) -> Choice:
    """A start uphill of a point, early enough for the range of k."""
    lead, best = settings.usual_lead, None
    efolds = lead + (settings.efolds_before_end or 0.0)
    for _ in range(_MOST_TRIES):
        phi_start, has_more = uphill(landscape.slopes, seed, efolds, landscape.exact_slopes)
        try:
            background = solve(phi_start)
        except LateStartError:
            pass
        except ModelError:
            if best is None:
                raise
            break
        else:
            # Where epsilon is large, an e-fold takes a mode less deep into the horizon.
            depth = math.log(settings.k_min * background.clock.samples.sound_time[0])
            if depth >= _LEAST_LEAD_SHARE * USUAL_DEPTH:
                return Choice(phi_start, background, seed)
            if -background.clock.times[0] >= _LEAST_LEAD_SHARE * lead:
                best = Choice(phi_start, background, seed)
        if not has_more:
            break
        efolds *= 2
    if best is None:
        raise ModelError("inflation does not last long enough for the pivot and the range of k.")
    return best
