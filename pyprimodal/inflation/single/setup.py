"""One field with its parameters and its start: all that decides its background."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import InputError, ModelError
from ...inin.accuracy import ErrorBound
from ...support.wavenumbers import Array
from ..trajectory import Outcome, Stops
from .background import shows_enough, solve_background
from .dynamics import ComovingBackground, ComovingDynamics, Difference
from .models import Model, OneFieldPath, RoundingShows
from .potentials import (
    FrozenPotential,
    FunctionPotential,
    NumericPotential,
    TablePotential,
    machine_table,
)
from .slow_roll import exact_slopes, feature_density, gradient, precise_enough, terminal_slopes
from .start import Start
from .start_search import SEARCH_GRID, Choice, Landscape, search_start
from .vertices import best_hamiltonian

_MOST_TRIAL_EFOLDS = 500.0  # a trial start that inflates for longer is taken to lead nowhere

_LEAST_EPSILON = 1e-14  # below this the slope is lost in the rounding of the function's values
_DIFFERENCE_STEP = 1e-4  # of phi
_MOST_DOUBLINGS = 40
_USED_SHARE = 0.9  # of the table, so that the last panel stays inside it

# In dphi/dt, the distance to a speed limit is a fraction c_s^2, and rounds accordingly. The error
# is noise, drawn afresh whenever a last digit changes. Over 120 DBI models typed as a general
# P(X, phi), c_s^2 times it had an rms of 2.3e-13 and reached 7.8e-13, so the bound leaves room.
_SPEED_LIMIT_ROUNDING = 2e-12
_OTHER_SPACING = 1.3  # shares no points with the first sampling of a function
_OVERLAP = 2.0  # two samplings share part of their error, so their difference is less than it
# A transient is up to this much larger in S than in the speed, as S is of the size of slow roll.
_TRANSIENT_GAIN, _UNSEEN = 100.0, 1e-7


@dataclass(frozen=True, eq=False)
class OneFieldSetup:
    """The `Setup` of one field. `start.phi_start` is NaN if it has yet to be found."""

    kind: str
    model: Model  # with no values for its parameters yet
    parameters: Mapping[str, float]
    potential: NumericPotential | None  # if it is no formula
    start: Start

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> ComovingDynamics:
        """The dynamics, over all the time that a range of k needs."""
        start = replace(self.start, k_min=min(k_min, self.start.k_min), k_max=k_max)
        is_covered = self.start.k_min <= k_min and k_max <= self.start.k_max
        setup = replace(self, start=start, potential=self.table if is_covered else self.potential)
        background = setup.background()
        end, readout = background.milestones.end, start.readout_efolds
        if end is not None and readout is not None and readout > end:
            raise ModelError(
                f"readout_efolds = {readout:g} is never reached: {background.milestones.ending}. "
                "Read zeta earlier, or leave it out."
            )
        if hamiltonian == "auto":
            hamiltonian = best_hamiltonian(background.while_crossing(k_min, k_max))
        errors = partial(self._errors, k_max)
        return ComovingDynamics(background, hamiltonian, k_min, start.readout_efolds, errors)

    def beginning(self) -> tuple[float, float, Callable[[float], str]]:
        """The first phi and dphi/dN, given or found, and the advice if that start is too late."""
        if np.isnan(self.start.phi_start):
            return self._from(self._search().phi_start).beginning()
        model, start = self._model_with(self.table), self.start
        try:
            slope = model.state_at(start.phi_start, start.launch(model)[0]).dphi
        except RoundingShows:
            raise ModelError(
                "The model's formulas lose too many digits for the flat gauge, which has no "
                "extended precision. Leave out readout_efolds, or rewrite terms that cancel."
            ) from None
        return start.phi_start, float(slope), partial(start.earlier_advice, model)

    def _errors(
        self, k_max: float, dynamics: ComovingDynamics, c_s: float, difference: Difference
    ) -> Iterator[ErrorBound]:
        """The errors from a start with no room to settle, from rounding, and from sampling V."""

        def change(**changes: Any) -> float:
            try:
                other = replace(self, **changes).solve(dynamics.k_min, k_max, dynamics.hamiltonian)
                return _OVERLAP * difference(other)
            except ModelError:
                return 1.0

        if _transient_could_show(dynamics):
            advice = (
                "The field has not settled on its attractor: start earlier, or give dphi_start."
            )
            slower = replace(self.start, nudge=dynamics.background.start_doubt)
            yield ErrorBound(change(start=slower), advice)
        if self.kind == "general":
            advice = 'Rounding grows at so low a sound speed, but not for kind="dbi".'
            yield ErrorBound(_SPEED_LIMIT_ROUNDING / c_s**2, advice)
        if isinstance(self.potential, TablePotential):
            advice = "The potential's table is too coarse or too rounded: give more rows or digits."
            yield ErrorBound(change(potential=self.potential.thinned()), advice)
        if isinstance(self.potential, FunctionPotential):
            advice = "The function's values have too few digits for its slope: give a formula."
            resampled = replace(self.potential, spacing=_OTHER_SPACING)
            yield ErrorBound(change(potential=resampled), advice)

    def background(self) -> ComovingBackground:
        """The solved background."""
        if np.isnan(self.start.phi_start):
            return self._search().background
        return solve_background(self._model_with(self.table), self.start)

    @cached_property
    def table(self) -> TablePotential | FrozenPotential | None:
        """The potential that is no formula, with a function turned into a table."""
        if not isinstance(self.potential, FunctionPotential):
            return self.potential
        if np.isnan(self.start.phi_start):
            return self._from(self._search().phi_start).table
        return tabulate_along_path(self.potential, self.parameters, self.start, self._model_with)

    def _from(self, phi_start: float) -> "OneFieldSetup":
        most = _MOST_TRIAL_EFOLDS + 10 * (self.start.efolds_before_end or 0.0)
        return replace(self, start=replace(self.start, phi_start=phi_start, most_efolds=most))

    def _model_with(self, potential: TablePotential | FrozenPotential | None) -> Model:
        table = None if potential is None else machine_table(potential.curve)
        return self.model.bind(list(self.parameters.values()), table)

    def _search(self) -> Choice:
        if isinstance(self.potential, FunctionPotential):
            slopes = partial(function_slopes, self.potential, self.parameters)
            landscape = Landscape(
                lambda phi: np.where((found := slopes(phi)) ** 2 < 2, found, np.nan), slopes
            )
        else:
            model = precise_enough(self._model_with(self.potential), SEARCH_GRID[::16])
            span = None if self.potential is None else self.potential.curve.edges[[0, -1]]
            landscape = Landscape(
                partial(terminal_slopes, model),
                partial(gradient, model),
                span,
                partial(feature_density, model),
                exact_slopes(model),
            )
        return search_start(landscape, lambda phi: self._from(phi).background(), self.start)


def _transient_could_show(dynamics: ComovingDynamics) -> bool:
    """A transient fades like a^-3. A fast feature acts earlier, and turns it into a phase."""
    if not (doubt := dynamics.background.start_doubt):
        return False
    clock = dynamics.clock
    crossing = clock.crossing(dynamics.k_min)
    rate = max(1.0, clock.detail[clock.times <= crossing].max())
    return _TRANSIENT_GAIN * doubt * np.exp(-3 * (crossing - clock.times[0])) * rate**4 > _UNSEEN


def function_slopes(
    potential: FunctionPotential, parameters: Mapping[str, float], phi: Array
) -> Array:
    """The slow-roll dphi/dN = -V'/V by finite differences, however large it is."""
    step = _DIFFERENCE_STEP * np.abs(phi)
    below, above = (potential.values(phi + shift, parameters) for shift in (-step, step))
    with np.errstate(all="ignore"):
        slopes = np.log(below / above) / (2 * step)
    return np.where((above > 0) & (np.abs(slopes * step) > _LEAST_EPSILON), slopes, np.nan)


def tabulate_along_path(
    potential: FunctionPotential,
    parameters: Mapping[str, float],
    start: Start,
    model_with: Callable[[FrozenPotential], Model],
) -> FrozenPotential:
    """The function over all of the field's path, which is found by doubling the table."""
    target = start.target
    reach = (0.0 if target is None else target - start.phi_start) or 0.01 * (start.phi_start or 1)
    table, turned_back = None, False
    for _ in range(_MOST_DOUBLINGS):
        reach *= 2
        try:
            table = potential.tabulated(parameters, start.phi_start, reach)
        except InputError:
            if table is None:
                raise
            break  # the function turns rough far away, and the background will say where it stops
        model = model_with(table)
        try:
            speed, _ = start.launch(model)
        except ModelError:
            break  # the background will say why
        state = model.state_at(start.phi_start, speed)
        if start.dphi_start is None and state.epsilon < _LEAST_EPSILON:
            raise InputError(
                "The potential is too flat at phi_start for a function's values to give its "
                "slope. Give it as a formula."
            )
        if target is None and not turned_back and (speed or state.push) * reach < 0:
            reach, turned_back = -reach / 2, True
            continue
        far = Stops(start.phi_start + _USED_SHARE * reach, np.sign(reach), at_epsilon_one=False)
        first = np.array([start.phi_start, speed])
        path = OneFieldPath.at_start(model, first).onwards(far, rough=True)
        if path.outcome != Outcome.REACHED_FIELD or shows_enough(path, start):
            break
    assert table is not None
    return table
