"""Quantities at chosen wavenumbers, with no interpolation."""

import numpy as np

from ..inflation.background import Background
from ..inflation.modes import Modes
from ..wavenumbers import Array
from .features import survey_features
from .window_method import WindowIntegrator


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
    power = k**3 * np.abs(history.last) ** 2 / (2 * np.pi**2)
    return Modes(k, integrator.state.N[kept], zeta, slope, power)
