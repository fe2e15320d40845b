"""One field with its parameters and its start: all that decides its background."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from .background import FieldBackground, solve_background
from .blind_spots import Source
from .dynamics import FieldDynamics
from .function_range import function_slopes, tabulate_along_path
from .models import Model, state_of
from .potentials import (
    FrozenPotential,
    FunctionPotential,
    NumericPotential,
    TablePotential,
    machine_table,
)
from .rounding import RoundingShows
from .slow_roll import exact_slopes, feature_density, gradient, precise_enough, terminal_slopes
from .start import Start
from .start_search import SEARCH_GRID, Choice, Landscape, search_start
from .vertices import best_hamiltonian

_MOST_TRIAL_EFOLDS = 500.0  # a trial start that inflates for longer is taken to lead nowhere


class Beginning(NamedTuple):
    """The field and dphi/dN at the start, and the advice for a start that is too late."""

    phi: float
    dphi: float
    earlier_advice: Callable[[float], str]


@dataclass(frozen=True, eq=False)
class FieldSetup:
    """The `Setup` of one field. `start.phi_start` is NaN if it has yet to be found."""

    kind: str
    model: Model  # with no values for its parameters yet
    parameters: Mapping[str, float]
    potential: NumericPotential | None  # if it is no formula
    start: Start

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> FieldDynamics:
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
        return FieldDynamics(background, hamiltonian, source, start.readout_efolds)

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
    ) -> FieldDynamics:
        changed = replace(self, potential=potential, start=replace(self.start, nudge=nudge))
        return changed.solve(k_min, k_max, hamiltonian)

    def background(self, *, precise_to_end: bool = False) -> FieldBackground:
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

    def _from(self, phi_start: float) -> "FieldSetup":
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
