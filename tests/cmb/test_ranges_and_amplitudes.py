import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cmb.binned import source_of
from pyprimodal.cmb.shapes import power_ratio
from pyprimodal.cmb.transfer import K_PIVOT, power_law, tabulated_power
from pyprimodal.shapes.power_law import smooth_spectrum

SMALL = pm.cmb.Experiment(l_max=100)


def test_a_forecast_ignores_scales_that_the_cmb_never_sees(wide_dbi, projection, tmp_path):
    far = pm.compute(wide_dbi.scenario.replace(k_max=1000))
    expansion = far.expand(size=20)
    pm.cmb.Projection(expansion.basis, l_max=100).save(tmp_path / "sky.npz")
    own = pm.load(tmp_path / "sky.npz")
    assert (own.basis.k_max, own._seen_basis.k_max) == (1000, pytest.approx(0.21, rel=0.05))
    found, expected = pm.cmb.forecast(far, own, SMALL), pm.cmb.forecast(wide_dbi, projection, SMALL)
    assert found.signal_to_noise == pytest.approx(expected.signal_to_noise, rel=0.01)
    assert found.fnl == pytest.approx(expected.fnl, rel=0.01)
    with pytest.warns(pm.AccuracyWarning, match="misses its own source"):
        pm.cmb.forecast(expansion, own, SMALL)


def test_a_stored_expansion_is_checked_too(wide_dbi, projection, tmp_path):
    wide_dbi.expand("spline", 12).save(tmp_path / "alpha.npz")
    with pytest.warns(pm.AccuracyWarning, match="misses its own source"):
        pm.cmb.forecast(pm.load(tmp_path / "alpha.npz"), projection, SMALL)


def test_a_model_that_does_not_cover_the_projection_is_told_so(dbi, projection):
    with pytest.raises(pm.InputError, match=r"from 0\.000379562 to .* needs it from 2e-05"):
        pm.cmb.forecast(dbi, projection, SMALL)


@pytest.mark.filterwarnings("ignore:The result's k range")
@pytest.mark.parametrize("name", ["step_large", "resonant", "dbi_resonant", "starobinsky"])
def test_a_model_is_not_rescaled_on_its_own_sky(computed, name):
    result = computed(name)
    sky = tabulated_power(pm.cmb.with_power(None, result).scalar_power)
    for shape in (result, result.expand(pm.Basis("P0", 3, 0.01, 0.1))):
        assert power_ratio(sky, shape) == pytest.approx(1, abs=1e-4)
    assert smooth_spectrum(sky, K_PIVOT)[1] == pytest.approx(0.967, abs=0.007)


def test_the_rescaling_of_a_feature_does_not_move_with_k_max(computed):
    result, sky = computed("step_large"), power_law(2.1e-9, 0.9649)
    wider = pm.compute(result.scenario.replace(k_max=0.5), tol=1e-3)
    assert power_ratio(sky, wider) == pytest.approx(power_ratio(sky, result), rel=1e-3)


def test_the_power_law_beneath_an_oscillation():
    table = tabulated_power(
        lambda k: 2e-9 * (k / K_PIVOT) ** -0.04 * (1 + np.sin(9 * np.log(k)) / 9)
    )
    amplitude, index = smooth_spectrum(table, K_PIVOT)[:2]
    assert (amplitude / 2e-9, index) == pytest.approx((1, 0.96), abs=0.02)


def test_routes_that_do_not_rescale_say_when_it_matters(dbi):
    with pytest.warns(pm.AccuracyWarning, match="A_s is 1.75 times.*3.05 times"):
        pm.cmb.cmbbest_shape(dbi)


def test_the_parts_of_a_result_keep_its_amplitude_and_so_add_up(dbi, triangles):
    sky, parts = power_law(2.1e-9, 0.9649), dbi.contributions().values()
    for part in parts:
        for shape in (part, part.expand(size=5)):
            assert power_ratio(sky, shape) == pytest.approx(1 / 1.75, rel=0.01)
    total = sum(source_of(part)(*triangles) for part in parts)
    whole = source_of(dbi)(*triangles)
    np.testing.assert_allclose(total, whole, atol=0.01 * np.abs(whole).max())
