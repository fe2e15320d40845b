"""The paper's full range takes half a minute a model, and is left to `make validate`."""

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.inflation.single.taper import oscillatory_weights
from pyprimodal.support.piecewise import gauss_rule


def test_oscillatory_weights_hold_at_any_frequency():
    frequency = np.array([0.0, 1e-3, 3.0, 19.9, 20.1, 700.0, 1e5])
    found = oscillatory_weights(20, frequency) @ np.exp(gauss_rule(20)[0])
    exponent = 1 - 1j * frequency
    np.testing.assert_allclose(found, 2 * np.sinh(exponent) / exponent, rtol=1e-9)


@pytest.mark.parametrize("name", ["quadratic", "dbi", "step_large", "resonant"])
def test_taper_agrees_with_window(name, tmp_path):
    scenario = pm.Scenario.example(name).replace(k_min=0.01)
    taper, window = pm.compute(scenario, 3e-3, method="taper"), pm.compute(scenario)
    assert 0 < pm.relative_difference(taper, window) < min(1e-3, taper.error)
    taper.save(tmp_path / "taper.npz")
    assert pm.load(tmp_path / "taper.npz").settings == taper.settings


def test_a_weak_vertex_gets_a_smaller_basis_and_a_miss_gets_a_warning():
    with pytest.warns(pm.AccuracyWarning, match='method="window"'):
        result = pm.compute(pm.Scenario.example("dbi").replace(k_min=0.01), 1e-7, method="taper")
    sizes = result.settings["working_sizes"]
    assert sizes["d^2zeta (dchi)^2"] < sizes["zeta'^3"]


def test_a_wide_range_is_refused():
    with pytest.raises(pm.ModelError, match="limit"):
        pm.compute(pm.Scenario.example("quadratic").replace(k_min=1e-5), 1e-2, method="taper")
