"""Quantities at chosen wavenumbers, with no interpolation."""

from dataclasses import replace

import numpy as np

from ..inflation.background import Background
from ..inflation.modes import Modes, start_time
from ..inflation.single.vertices import HAMILTONIANS, Vertex, best_hamiltonian
from ..support.wavenumbers import Array
from .integrator import Plan, WindowIntegrator
from .survey import survey_features, while_crossing

_TRIANGLES_A_BATCH = 8  # the kernel integrates every triple of a batch's sides


def mode_functions(background: Background, k: Array, tol: float) -> Modes:
    """The modes on the time grid that a bispectrum of them would use."""
    k_min, k_max = float(k.min()) / 1.01, float(k.max())
    plan = survey_features(background, k_min, k_max, tol).plan.check()
    integrator = WindowIntegrator(background, k_min, k_max, plan)
    history = integrator.stepper.evolve(k)
    unset = np.outer(k, -integrator.state.tau_s) > plan.switch.edges[0]
    kept = ~unset.all(axis=0)
    last = history.last[:, None]
    zeta, slope = (
        np.ma.masked_array(values * np.abs(last) / last, unset)[:, kept]
        for values in (last - history.to_come, history.slope)
    )
    return Modes(k, integrator.state.N[kept], zeta, slope, history.power)


def require_early_start(background: Background, k_min: float, k_max: float, tol: float) -> None:
    """Raise what a bispectrum on this range would, if the background starts too late for it."""
    plan = survey_features(background, k_min, k_max, tol).plan.check()
    start_time(background, k_min, plan.switch.edges[-1])


def shapes_by_plan(
    integrator: WindowIntegrator, sides: Array, vertices: tuple[Vertex, ...]
) -> Array:
    """S for rows of three sides."""
    found = []
    for start in range(0, len(sides), _TRIANGLES_A_BATCH):
        k, places = np.unique(sides[start : start + _TRIANGLES_A_BATCH], return_inverse=True)
        found.append(integrator.shape(k, vertices)[tuple(places.reshape(-1, 3).T)])
    return np.concatenate(found)


def triangle_shapes(background: Background, sides: Array, tol: float) -> tuple[Array, float]:
    """S for rows of three sides, and the change in it from the last tightening of the plan."""
    k_min, k_max = float(sides.min()) / 1.01, float(sides.max())
    vertices = HAMILTONIANS[best_hamiltonian(while_crossing(background, k_min, k_max))]

    def shapes(plan: Plan) -> Array:
        return shapes_by_plan(WindowIntegrator(background, k_min, k_max, plan), sides, vertices)

    plan = survey_features(background, k_min, k_max, tol).plan
    values = shapes(plan)
    for _ in range(3):
        plan = replace(plan.stricter(), spare=plan.spare / 3)
        before, values = values, shapes(plan)
        scale = np.maximum(np.abs(values), np.median(np.abs(values)))
        error = float(np.max(np.abs(values - before) / scale))
        if error <= tol:
            break
    return values, error
