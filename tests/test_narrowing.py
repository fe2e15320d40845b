"""Narrowing a result, and expanding one that is too fast or too wide for a table."""

import re

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main


def assert_same(part, whole, rng):
    k3 = np.exp(rng.uniform(np.log(part.k_min), np.log(part.k_max), 20))
    k1 = rng.uniform(k3, part.k_max)
    k2 = rng.uniform(np.maximum(k1 - k3, k3), k1)
    expected = whole.shape(k1, k2, k3)
    floor = 1e-4 * np.sqrt(np.mean(expected**2))
    np.testing.assert_allclose(part.shape(k1, k2, k3), expected, rtol=1e-4, atol=floor)
    np.testing.assert_allclose(part.power(k1), whole.power(k1), rtol=1e-4)


@pytest.mark.parametrize("name", ["dbi", "step_large", "hyperbolic", "cmb_to_peak"])
def test_a_narrowed_result_is_the_same_model(name, computed, rng, tmp_path):
    whole = computed(name)
    whole.save(tmp_path / "whole.npz")
    for source in (whole, pm.load(tmp_path / "whole.npz")):
        part = source.narrowed(0.004, 0.03)
        assert (part.k_min, part.k_max, part.k_ref) == (0.004, 0.03, 0.03)
        assert part.settings["nodes"] > 0
        assert_same(part, whole, rng)
    part.save(tmp_path / "part.npz")
    assert_same(pm.load(tmp_path / "part.npz").narrowed(k_max=0.02), whole, rng)


@pytest.mark.parametrize("name", ["dbi", "step_large", "hyperbolic", "higgs_r2", "cmb_to_peak"])
def test_a_narrowed_result_agrees_in_every_quantity(name, computed, rng, tmp_path):
    whole = computed(name)
    whole.save(tmp_path / "whole.npz")
    for source in (whole, pm.load(tmp_path / "whole.npz")):
        part = source.narrowed(rng.uniform(0.003, 0.02), rng.uniform(0.06, 0.15))
        assert_same(part, whole, rng)
        k = rng.uniform(part.k_min, part.k_max, 6)
        np.testing.assert_array_equal(part.isocurvature_power(k), whole.isocurvature_power(k))
        np.testing.assert_allclose(part.tensor_power(k), whole.tensor_power(k), rtol=2e-5)
        np.testing.assert_allclose(part.spectral_index(k), whole.spectral_index(k), atol=1e-3)
        for quantity in ("fnl", "bispectrum"):
            found, expected = (getattr(each, quantity)(k, k, k) for each in (part, whole))
            np.testing.assert_allclose(found, expected, rtol=1e-3)
        for quantity in ("k_ref", "c_s", "A_s", "n_s", "tensor_to_scalar"):
            assert getattr(part, quantity) == pytest.approx(getattr(whole, quantity), 1e-4, 0)
        assert part.running == pytest.approx(whole.running, rel=2e-5, abs=2e-5)
        np.testing.assert_array_equal(part.background(1.0).phi, whole.background(1.0).phi)
    parts, wholes = part.contributions(), whole.contributions()
    assert parts.keys() == wholes.keys()
    found, expected = ([each[key].shape(k, k, k) for key in parts] for each in (parts, wholes))
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_a_part_that_is_still_too_wide_has_no_table(computed, rng):
    whole = computed("cmb_to_peak")
    part = whole.narrowed(k_max=1e8)
    assert (part.k_min, part.settings["nodes"]) == (whole.k_min, 0)
    assert_same(part, whole, rng)


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ((1e-6, None), "k_min = 1e-06 is outside"),
        ((None, 5), "k_max = 5 is outside"),
        ((0.1, 0.01), "reversed"),
        ((np.nan, None), "finite"),
        (("0.1", None), "finite"),
    ],
)
def test_a_range_that_is_no_part_is_refused(dbi, ends, message):
    with pytest.raises(pm.InputError, match=message):
        dbi.narrowed(*ends)


@pytest.mark.parametrize("name", ["cmb_to_peak", "fast_resonance", "fastest_monodromy"])
def test_a_refusal_names_a_range_that_does(name, computed, monkeypatch):
    whole = computed(name)
    with monkeypatch.context() as patch:
        patch.delattr("pyprimodal.inin.refinement.solve")  # no table may be tried
        with pytest.raises(pm.ModelError, match="narrowed") as caught:
            whole.expand()
    ends = re.search(r"(?:size 30 on k from|such as) (\S+) to (\S+?)[.,] ", str(caught.value))
    part = whole.narrowed(*map(float, ends.groups()))
    # The limit of ten decades is that of splines, whereas the other refusals name a size.
    expansion = part.expand() if "size 30" in str(caught.value) else part.expand(tol=1e-3)
    assert expansion.error < 0.01
    k = np.linspace(part.k_max / 1.1, part.k_max, 9)
    expected = whole.shape(k, k, k)
    np.testing.assert_allclose(expansion.shape(k, k, k), expected, atol=0.02 * abs(expected).max())


def test_a_table_too_fast_for_the_size_is_warned_of_and_expanded():
    def wave(k1, k2, k3):
        return np.sin(60 * (k1 + k2 + k3))

    with pytest.warns(pm.AccuracyWarning, match="too fast for a basis of size 15") as caught:
        assert pm.expand(wave, 0.1, 1, size=15).error > 0.5
    size = int(re.search(r"a size of about (\d+)", str(caught[0].message))[1])
    assert pm.expand(wave, 0.1, 1, size=size).error < 1e-3


def test_a_table_that_misses_tol_shows_in_the_expansion(monkeypatch):
    scenario = pm.Scenario.example("quadratic")
    exact = pm.compute(scenario)
    monkeypatch.setattr("pyprimodal.inin.refinement._QUICK_NODES", 0)
    monkeypatch.setattr("pyprimodal.inin.refinement.MAX_NODES", 12)
    result = pm.compute(scenario)
    with pytest.warns(pm.AccuracyWarning, match="The table of S"):
        expansion = result.expand()
    assert expansion.error > pm.relative_difference(expansion, exact) > 10 * result.error


def test_the_power_law_needs_no_table(computed):
    whole = computed("cmb_to_peak")
    expected = whole.narrowed(k_max=1)._power_law[:2]
    assert whole._power_law[:2] == pytest.approx(expected, rel=1e-4, abs=0)
    far = whole.narrowed(k_min=10)
    assert far._default_ns == pytest.approx(far.n_s, abs=0.02)


def test_the_command_narrows(tmp_path, capsys):
    text, alpha = str(tmp_path / "a.txt"), str(tmp_path / "a.npz")
    assert main(["export", "cmb_to_peak", "-o", text]) == 2
    assert "--k-max" in capsys.readouterr().err
    assert main(["export", "cmb_to_peak", "-o", text, "--k-max", "0.2"]) == 0
    assert "k 0.0001 to 0.2," in capsys.readouterr().out
    assert main(["run", "dbi", "--k-min", "0.01", "--coefficients", alpha]) == 0
    assert pm.load(alpha).k_min == 0.01
    assert main(["export", alpha, "-o", text, "--k-max", "0.1"]) == 0
    assert "k 0.01 to 0.1," in capsys.readouterr().out
    assert main(["export", alpha, "-o", text, "--k-min", "0.001"]) == 2
