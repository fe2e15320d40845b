"""The routes to the CMB, from a model of several fields."""

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cmb import cmbbest_shape


@pytest.fixture(scope="module")
def axion():
    scenario = pm.Scenario.example("axion_quartic").replace(
        k_min=2e-5, k_max=0.21, efolds_after_start=15, readout_efolds=53
    )
    result = pm.compute(scenario, 1e-3)
    scaled = {name: 2.1e-9 / result.A_s * scenario.parameters[name] for name in ("g", "Lambda4")}
    return pm.compute(scenario.replace(**scaled), 1e-4)


def test_an_axion_looks_local(axion, projection):
    experiment = pm.cmb.Experiment(l_max=100, beam=30, noise=50, sky_fraction=0.7)
    fisher = pm.cmb.fisher_matrix([axion, "local"], projection, experiment)
    assert abs(fisher[0, 1]) / np.sqrt(fisher[0, 0] * fisher[1, 1]) > 0.95


def test_the_shape_for_cmbbest(axion):
    sides = 0.1, 0.08, 0.05
    assert cmbbest_shape(axion)(*sides) == pytest.approx(
        0.216 * axion.shape(*sides), rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    "keys",
    [{"c_s": 0.1, "lambda_over_sigma": 0}, {"turn_rate": 500, "mass_squared": 1.01e6}],
    ids=["low sound speed", "heavy turn"],
)
def test_a_history_with_slow_sound_looks_equilateral(keys, projection):
    scenario = pm.Scenario(
        history={"H": 1e-6, "epsilon": 1e-4, "eta": 0.04, **keys},
        k_min=2e-5,
        k_max=0.21,
        solve_for="H",
        A_s=2.1e-9,
    )
    experiment = pm.cmb.Experiment(l_max=100, beam=30, noise=50, sky_fraction=0.7)
    shapes = [pm.compute(scenario, 1e-4), "equilateral"]
    fisher = pm.cmb.fisher_matrix(shapes, projection, experiment)
    assert abs(fisher[0, 1]) / np.sqrt(fisher[0, 0] * fisher[1, 1]) > 0.9
