import numpy as np
import pytest

import pyprimodal as pm
from tests.cmb.test_cmbbest import StandIn

SMALL = pm.cmb.Experiment(l_max=100)


@pytest.fixture(scope="module")
def wide():
    return pm.compute(pm.Scenario.example("cmb_to_peak").replace(k_min=2e-5))


@pytest.fixture(scope="module")
def part(wide):
    return pm.compute(wide.scenario.replace(k_max=0.3))


def test_a_forecast_narrows_by_itself(wide, part, projection):
    expected = pm.cmb.forecast(part, projection, SMALL)
    found = pm.cmb.forecast(wide, projection, SMALL)
    assert found.fnl["local"] == pytest.approx(expected.fnl["local"], rel=1e-3)
    assert found.rescaling == pytest.approx(expected.rescaling, rel=1e-4)
    own = pm.cmb.Projection(wide, ells=[100]).basis
    assert (own.name, own.k_min, own.k_max) == ("spline", 2e-5, 0.3)


@pytest.mark.filterwarnings("ignore:The result's k range")
def test_the_other_routes_narrow_by_themselves(wide, part):
    k = np.geomspace(1e-3, 0.2, 5)
    found = pm.cmb.with_power(None, wide).scalar_power(k)
    np.testing.assert_allclose(found, part.power(k), rtol=1e-4)
    found, expected = (pm.cmb.cmbbest_shape(each)(k, k, k) for each in (wide, part))
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    found, expected = pm.cmb.cmbbest_coefficients([wide, part], StandIn(), fit="cube")
    np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())


@pytest.mark.filterwarnings("ignore:The model's A_s")
def test_a_shape_that_is_too_fast_is_told_so(computed):
    fast = computed("fast_resonance")
    with pytest.raises(pm.ModelError, match="too fast for a basis of 200"):
        pm.cmb.Projection(fast)
    with pytest.raises(pm.ModelError, match="too fast for a basis of 10"):
        pm.cmb.cmbbest_coefficients(fast, StandIn(k_max=0.2))
    with pytest.warns(pm.AccuracyWarning, match="too fast for CMB-BEST"):
        pm.cmb.cmbbest_shape(fast)


@pytest.mark.filterwarnings("ignore:The result's k range")
def test_a_spectrum_too_fast_for_camb_is_told_so():
    class Ringing:
        k_min, k_max = 1e-4, 1.0

        def power(self, k):
            return 2e-9 * (1 + 0.1 * np.sin(3000 * np.log(k)))

    with pytest.warns(pm.AccuracyWarning, match="too fast for the table that CAMB gets"):
        pm.cmb.with_power(None, Ringing())
