"""Several fields with their parameters and their start: all that decides their background."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from ...errors import InputError
from ...inin.accuracy import ErrorBound
from ..dynamics import ModelDynamics
from .background import tabulated
from .course import Course, follow_inflation
from .model import FieldsModel
from .readout import read, unread
from .removals import require_affordable, settled_course
from .shortcuts import with_heavy_fields
from .start import FieldsStart, earlier_advice


@dataclass(frozen=True, eq=False)
class FieldsSetup:
    """The `Setup` of several fields."""

    model: FieldsModel  # with no values for its parameters yet
    parameters: Mapping[str, float]
    start: FieldsStart
    earlier_advice: Callable[[float], str] | None = None  # if the caller knows better
    table: None = None  # only one field can have a tabulated potential

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> ModelDynamics:
        """The dynamics, over all the time that a range of k needs."""
        (course, left_out), start = self._settled(k_min, k_max), self.start
        advice = self.earlier_advice or partial(earlier_advice, course.path.model, start)
        dynamics = with_heavy_fields(course, left_out, start, advice, k_min, k_max, hamiltonian)
        if dynamics is None:
            require_affordable(course, start, k_min, k_max)
            if course.path.is_stiff:
                course = self._followed(k_min, k_max)
            plain = unread(tabulated(course, start.k_pivot), start, advice, k_max)
            dynamics = read(plain, start, k_min)
        if hamiltonian not in ("auto", dynamics.hamiltonian):
            raise InputError(
                f'hamiltonian="{hamiltonian}" is a form for one field whose zeta freezes. This '
                "scenario is solved in the flat gauge: leave the option out."
            )
        return dynamics

    def _settled(self, k_min: float, k_max: float) -> tuple[Course, ErrorBound]:
        """The course with no swing that can be left out, and a bound on what it lacks."""
        model = self.model.bind(list(self.parameters.values()))
        return settled_course(model, self.start, k_min, k_max)

    def _followed(self, k_min: float, k_max: float) -> Course:
        """The course with every swing, in a parallel frame."""
        model = self.model.bind(list(self.parameters.values()))
        return follow_inflation(model, self.start, k_max, removes_from=math.inf)
