"""Where P spans many decades, fnl must be right on every scale, and not only at the peak."""

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.inin.integrator import WindowIntegrator
from pyprimodal.inin.plan import Plan
from validation.untabulated import PlanToTheEnd

BUMP = "1e-12 * phi^2 / (0.25 + phi^2) * (1 + h * exp(-((phi - at) / width)^2 / 2))"
PLATEAU = {"potential": BUMP, "phi_start": 3.3, "phi_pivot": 3.0}
MODELS = {
    "late peak": {
        **PLATEAU,
        "parameters": {"h": 1.876e-3, "at": 2.005, "width": 1.993e-2},
        "k_min": 1e10,
        "k_max": 1e15,
    },
    "whole peak": {
        **PLATEAU,
        "parameters": {"h": 1.17e-3, "at": 2.18812, "width": 1.59e-2},
        "k_min": 1e6,
        "k_max": 1e13,
    },
    "blue": {"potential": "1e-24 * (1 + 0.35 * phi^2)", "phi_start": 0.1, "phi_pivot": 1e-9},
    "red": {"potential": "1e-40 * (1 - 0.5 * phi^2)", "phi_start": 1e-22, "phi_pivot": 1e-17},
    "power law": {
        "potential": "1e-9 * exp(-1.1 * phi)",
        "phi_start": -30,
        "phi_pivot": 0,
        "k_max": 0.2,
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_shape_is_right_on_every_scale(name, tmp_path):
    scenario = pm.Scenario(**{"k_min": 1e-3, "k_max": 10.0, **MODELS[name]})
    pm.compute(scenario, tol=1e-4).save(tmp_path / "steep.npz")
    result = pm.load(tmp_path / "steep.npz")
    k = np.geomspace(3 * scenario.k_min, scenario.k_max, 9)
    assert np.ptp(np.log10(result.power(k))) > 4
    for side in k:
        sides = [side, side], [side, 0.9 * side], [side, 0.4 * side]
        expected = pm.checks.direct(scenario, *sides, tol=1e-4)
        np.testing.assert_allclose(result.shape(*sides), expected, rtol=1e-2)


def test_integrating_long_after_the_modes_have_frozen_changes_nothing():
    """With epsilon = 0.6 the couplings outgrow the rounding of any leg that is stepped forwards."""
    dynamics = pm.Scenario(k_min=1e-3, **MODELS["power law"])._setup.solve(1e-3, 0.2)
    k = np.array([1e-3, 0.01, 0.2])
    early, late = (
        WindowIntegrator(dynamics, 1e-3, 0.2, plan).shape(k)
        for plan in (Plan(20, 5), PlanToTheEnd(20, 5))
    )
    np.testing.assert_allclose(np.einsum("iii->i", late), np.einsum("iii->i", early), rtol=1e-6)
