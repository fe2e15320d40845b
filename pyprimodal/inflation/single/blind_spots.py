"""Errors of the background itself. A solution's checks share them, and so cannot see them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import ModelError
from ...inin import refinement
from ...inin.accuracy import ErrorMeasure, probe_wavenumbers
from ...inin.refinement import Solution
from .dynamics import FieldDynamics
from .function_potential import FunctionPotential
from .setup import FieldSetup
from .table_potential import TablePotential

# In dphi/dt, the distance to a speed limit is a fraction c_s^2, and rounds accordingly. DBI models
# typed as a general P(X, phi) were off by up to 6e-13 / c_s^2.
_SPEED_LIMIT_ROUNDING = 1e-12
_OTHER_SPACING = 1.3  # shares no points with the first sampling of a function
_OVERLAP = 2.0  # two samplings share part of their error, so their difference is less than it


def with_blind_spots(
    solution: Solution, setup: FieldSetup, dynamics: FieldDynamics, tol: float
) -> Solution:
    """The solution, with its error raised to that of the background if that is larger."""
    for error, advice in _background_errors(solution, setup, dynamics, tol):
        if error > solution.error:
            solution = replace(solution, error=error, advice=advice)
    return solution


def _background_errors(
    solution: Solution, setup: FieldSetup, dynamics: FieldDynamics, tol: float
) -> Iterator[tuple[float, str]]:
    k_min, k_max = solution.shape.k_min, solution.shape.k_max

    def change(resampled: TablePotential | FunctionPotential) -> float:
        try:
            other = replace(setup, potential=resampled).solve(k_min, k_max, dynamics.hamiltonian)
            shapes = solution.shape, refinement.solve(other, k_min, k_max, tol).shape
        except ModelError:
            return 1.0
        nodes = solution.shape.nodes
        k = probe_wavenumbers(k_min, k_max, nodes.count)
        own, others = (shape.shape(*np.ix_(k, k, k)) for shape in shapes)
        return _OVERLAP * ErrorMeasure(k, own, nodes.level(k)).compare(others)

    if setup.kind == "general":
        c_s = float(np.median(dynamics.while_crossing(k_min, k_max).c_s))
        advice = 'Rounding grows at so low a sound speed, but not for kind="dbi".'
        yield _SPEED_LIMIT_ROUNDING / c_s**2, advice
    if isinstance(setup.potential, TablePotential):
        advice = "The potential's table is too coarse or too rounded: give more rows or digits."
        yield change(setup.potential.thinned()), advice
    if isinstance(setup.potential, FunctionPotential):
        advice = "The function's values have too few digits for its slope: give a formula."
        yield change(replace(setup.potential, spacing=_OTHER_SPACING)), advice
