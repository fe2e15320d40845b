"""Errors of the background itself. A solution's checks share them, and so cannot see them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...errors import ModelError
from ...inin import refinement
from ...inin.accuracy import ErrorMeasure, probe_wavenumbers
from ...inin.dynamics import Dynamics
from ...inin.refinement import Solution
from ..dynamics import BlindSpot
from .function_potential import FunctionPotential
from .potentials import NumericPotential
from .table_potential import TablePotential

# In dphi/dt, the distance to a speed limit is a fraction c_s^2, and rounds accordingly. DBI models
# typed as a general P(X, phi) were off by up to 6e-13 / c_s^2.
_SPEED_LIMIT_ROUNDING = 1e-12
_OTHER_SPACING = 1.3  # shares no points with the first sampling of a function
_OVERLAP = 2.0  # two samplings share part of their error, so their difference is less than it


@dataclass(frozen=True, eq=False)
class Source:
    """What a background was solved from."""

    kind: str
    potential: NumericPotential | None
    solved_with: Callable[[NumericPotential], Dynamics]  # the same, with another potential


def background_errors(
    source: Source, c_s: float, solution: Solution, tol: float
) -> Iterator[BlindSpot]:
    """The errors from rounding at a low sound speed, and from sampling a potential."""
    k_min, k_max = solution.shape.k_min, solution.shape.k_max

    def change(resampled: TablePotential | FunctionPotential) -> float:
        try:
            other = source.solved_with(resampled)
            shapes = solution.shape, refinement.solve(other, k_min, k_max, tol).shape
        except ModelError:
            return 1.0
        nodes = solution.shape.nodes
        k = probe_wavenumbers(k_min, k_max, nodes.count)
        own, others = (shape.shape(*np.ix_(k, k, k)) for shape in shapes)
        return _OVERLAP * ErrorMeasure(k, own, nodes.level(k)).compare(others)

    if source.kind == "general":
        advice = 'Rounding grows at so low a sound speed, but not for kind="dbi".'
        yield BlindSpot(_SPEED_LIMIT_ROUNDING / c_s**2, advice)
    if isinstance(source.potential, TablePotential):
        advice = "The potential's table is too coarse or too rounded: give more rows or digits."
        yield BlindSpot(change(source.potential.thinned()), advice)
    if isinstance(source.potential, FunctionPotential):
        advice = "The function's values have too few digits for its slope: give a formula."
        yield BlindSpot(change(replace(source.potential, spacing=_OTHER_SPACING)), advice)
