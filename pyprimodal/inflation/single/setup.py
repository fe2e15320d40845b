"""One field with its parameters and its start: all that decides its background."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError, ModelError
from ...support.wavenumbers import Array
from ..trajectory import Outcome, Stops
from .background import ComovingBackground, solve_background
from .course import shows_enough
from .dynamics import ComovingDynamics, Source
from .models import Model, state_of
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
from .trajectory import RoundingShows, integrate
from .vertices import best_hamiltonian

_MOST_TRIAL_EFOLDS = 500.0  # a trial start that inflates for longer is taken to lead nowhere

_LEAST_EPSILON = 1e-14  # below this the slope is lost in the rounding of the function's values
_DIFFERENCE_STEP = 1e-4  # of phi
_MOST_DOUBLINGS = 40
_USED_SHARE = 0.9  # of the table, so that the last panel stays inside it


class Beginning(NamedTuple):
    """The field and dphi/dN at the start, and the advice for a start that is too late."""

    phi: float
    dphi: float
    earlier_advice: Callable[[float], str]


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
            times = background.clock.while_crossing(k_min, k_max)
            hamiltonian = best_hamiltonian(background.state_at(times))
        again = partial(self._changed, k_min, k_max, hamiltonian)
        source = Source(self.kind, k_min, self.potential, again)
        return ComovingDynamics(background, hamiltonian, source, start.readout_efolds)

    def beginning(self) -> Beginning:
        """Where and how fast the field starts, whether that was given or found."""
        if np.isnan(self.start.phi_start):
            return self._from(self._search().phi_start).beginning()
        model, start = self._model_with(self.table), self.start
        try:
            slope = state_of(model, start.phi_start, np.array([start.launch(model).speed])).dphi[0]
        except RoundingShows:
            raise ModelError(
                "The model's formulas lose too many digits for the flat gauge, which has no "
                "extended precision. Leave out readout_efolds, or rewrite terms that cancel."
            ) from None
        return Beginning(start.phi_start, float(slope), partial(start.earlier_advice, model))

    def _changed(
        self,
        k_min: float,
        k_max: float,
        hamiltonian: str,
        potential: NumericPotential | None,
        nudge: float,
    ) -> ComovingDynamics:
        changed = replace(self, potential=potential, start=replace(self.start, nudge=nudge))
        return changed.solve(k_min, k_max, hamiltonian)

    def background(self, *, precise_to_end: bool = False) -> ComovingBackground:
        """The solved background."""
        if np.isnan(self.start.phi_start):
            found = self._search()
            if not precise_to_end:
                return found.background
            return self._from(found.phi_start).background(precise_to_end=True)
        model = self._model_with(self.table)
        return solve_background(model, self.start, precise_to_end=precise_to_end)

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
    target = start.phi_end if start.phi_pivot is None else start.phi_pivot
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
            speed = start.launch(model).speed
        except ModelError:
            break  # the background will say why
        state = state_of(model, start.phi_start, np.array([speed]))
        if start.dphi_start is None and state.epsilon[0] < _LEAST_EPSILON:
            raise InputError(
                "The potential is too flat at phi_start for a function's values to give its "
                "slope. Give it as a formula."
            )
        if target is None and not turned_back and (speed or state.push[0]) * reach < 0:
            reach, turned_back = -reach / 2, True
            continue
        far = Stops(start.phi_start + _USED_SHARE * reach, np.sign(reach), at_epsilon_one=False)
        path = integrate(model, np.array([start.phi_start, speed]), far, rough=True)
        if path.outcome != Outcome.REACHED_FIELD or shows_enough(path, start):
            break
    assert table is not None
    return table
