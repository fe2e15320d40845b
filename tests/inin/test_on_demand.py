"""Results that hold no table, against tables, reference values and closed forms."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.inin import bands, on_demand
from pyprimodal.inin.on_demand import OnDemand
from pyprimodal.support.cache import Recent
from tests.inin.toy import DeSitter
from validation.reference import CASES, reference_table, sides_of, tolerance_met

QUADRATIC = pm.Scenario.example("quadratic")


@pytest.fixture
def untabulated(monkeypatch):
    """Computes a scenario as if no table could hold it."""

    def compute(scenario, **options):
        with monkeypatch.context() as patch:
            patch.setattr("pyprimodal.inin.refinement._QUICK_NODES", 0)
            result = pm.compute(scenario, **options)
        assert result.settings["nodes"] == 0
        return result

    return compute


@pytest.mark.parametrize("name", [*CASES, "heavy_turn", "hyperbolic", "three_fields"])
def test_both_kinds_of_result_agree(name, computed, untabulated):
    result, tabulated = untabulated(pm.Scenario.example(name)), computed(name)
    table = (reference_table(name) if name in CASES else reference_table("dbi")).copy()
    if name in CASES:
        assert tolerance_met(result, table) <= 1e-5
    for i, side in enumerate(np.clip(sides_of(table), result.k_min, result.k_max), 1):
        table[f"k{i}"], table[f"P{i}"] = side, tabulated.power(side)
    table["S"], table["S_err"] = tabulated.shape(*sides_of(table)), 0
    assert tolerance_met(result, table) <= 1e-5
    assert result.n_s == pytest.approx(tabulated.n_s, abs=1e-4)


@pytest.mark.parametrize("toy", [DeSitter(1e-5, 80), DeSitter(local=0.3)], ids=repr)
def test_closed_forms(toy, rng):
    k1 = np.exp(rng.uniform(np.log(0.1), 0, 30))
    k3 = np.exp(rng.uniform(np.log(0.02), np.log(k1)))
    k2 = rng.uniform(np.maximum(k1 - k3, k3), k1)
    found = OnDemand(toy, 0.02, 1.0, 1e-5).shape(k1, k2, k3)
    exact = toy.exact(k1, k2, k3)
    np.testing.assert_allclose(found, exact, atol=1e-5 * np.sqrt(np.mean(exact**2)), rtol=1e-5)


@pytest.mark.parametrize("name", ["resonant", "hyperbolic"])
def test_a_value_depends_only_on_its_triangle(name, untabulated, monkeypatch):
    first, second = (untabulated(pm.Scenario.example(name)) for _ in range(2))
    k = np.linspace(0.05, 0.2, 24)
    on_a_grid = first.shape(k[:, None], k, 0.1)
    monkeypatch.setattr(bands, "_LEG_VALUES_AT_ONCE", 10_000)
    scattered = second.shape(0.1, k[::-1], k)
    np.testing.assert_allclose(scattered, np.diag(on_a_grid[::-1]), atol=1e-11 * np.ptp(on_a_grid))


@pytest.mark.parametrize("kind", ["one field", "two fields"])
def test_thirty_decades_obey_the_consistency_relation(kind):
    scenario = QUADRATIC.replace(phi_start=22, phi_pivot=20, k_min=1e-4, k_max=1e26)
    if kind == "two fields":
        scenario = scenario.replace(
            fields=["phi", "chi"], phi_start=[22, 0], phi_pivot={"phi": 20}, readout_efolds=85
        )
    result, short = pm.compute(scenario), np.array([1e3, 1e14, 1e26])
    assert result.settings["nodes"] == 0
    expected = 5 / 12 * (1 - result.spectral_index(short))
    np.testing.assert_allclose(result.fnl(short, short, 1e-4), expected, rtol=2e-4)
    narrow = pm.compute(scenario.replace(k_min=1e20, k_max=1e21))
    assert result.power(3e20) == pytest.approx(narrow.power(3e20), rel=1e-5)


def test_a_range_beyond_the_last_frozen_mode_is_told_where_to_stop():
    scenario = QUADRATIC.replace(k_max=1e26)
    with pytest.raises(pm.ModelError, match="never freeze") as caught:
        pm.compute(scenario)
    highest = float(str(caught.value).split("Lower k_max to ")[1].split()[0])
    assert 1e19 < highest < 1e22
    assert pm.compute(scenario.replace(k_max=highest)).power(highest) > 0


def test_triangles_that_rounding_spoils_get_a_warning(untabulated):
    with pytest.warns(pm.AccuracyWarning):
        result = untabulated(pm.Scenario.example("dbi_resonant"), tol=1e-13)
    with pytest.warns(pm.AccuracyWarning, match=r"triangles such as \(0\.2, 0\.2, 0\.001\)"):
        result.shape(0.2, 0.2, 0.001)


def test_a_long_job_says_so_first(untabulated, monkeypatch):
    result = untabulated(QUADRATIC)
    monkeypatch.setattr(on_demand, "_LONG_JOB", 0.0)
    with pytest.warns(UserWarning, match="will take about"):
        result.shape(0.1, 0.08, 0.05)


def test_saving_pickling_and_parts(untabulated, tmp_path):
    result = untabulated(pm.Scenario.example("step_large"))
    result.save(tmp_path / "r.npz")
    sides = [0.1, 0.003], [0.08, 0.002], [0.05, 0.002]
    for copy in (pm.load(tmp_path / "r.npz"), pickle.loads(pickle.dumps(result))):
        assert np.array_equal(copy.fnl(*sides), result.fnl(*sides))
        assert (copy.error, copy.settings) == (result.error, result.settings)
    total = sum(part.shape(*sides) for part in result.contributions().values())
    np.testing.assert_allclose(total, result.shape(*sides), rtol=1e-9)


def test_a_coarse_potential_table_shows_in_the_error(untabulated):
    phi = np.linspace(13, 19, 400)
    values = 1.8e-11 * phi**2 * (1 + 1e-4 * np.tanh((phi - 15.5) / 0.03))
    with pytest.warns(pm.AccuracyWarning, match="too coarse"):
        untabulated(QUADRATIC.replace(potential=(phi, values)))


def test_the_cache_drops_what_was_used_longest_ago():
    cache = Recent(10)
    for key in "abc":
        cache.put(key, key.upper(), 4)
        cache.get("a")
    assert [cache.get(key) for key in "abc"] == ["A", None, "C"]


def test_rounding_in_s_is_not_blamed_on_p():
    kink = pm.Scenario.example("kink").replace(k_min=0.7, k_max=0.8)
    with pytest.warns(pm.AccuracyWarning, match="The estimated error is"):
        result = pm.compute(kink)
    # So long after the kink, P is that of slow roll on the second slope.
    assert result.power(0.76) == pytest.approx(2.37e-12**3 / (12 * np.pi**2 * 7.26e-15**2), 1e-2)


TALL_PEAK = pm.Scenario.from_file(Path(__file__).parents[1] / "data/inputs/tall_peak.toml")
# The slow-roll estimate of P stays tiny here, while the modes grow by parametric resonance.
RESONANT_PEAK = pm.Scenario(
    potential="V0 * (1 - 0.01 phi + A cos(phi / f) exp(-((phi - 0.25) / 0.01)^2))",
    parameters={"V0": 2e-7, "A": 8e-6, "f": 1e-4},
    phi_start=0,
    phi_pivot=0.15,
    k_max=1e14,
)


@pytest.mark.parametrize(
    "scenario", [TALL_PEAK, TALL_PEAK.replace(readout_efolds=55), RESONANT_PEAK]
)
def test_a_spectrum_that_nears_one_is_warned_of_once(scenario):
    with pytest.warns(pm.AccuracyWarning) as caught:
        result = pm.compute(scenario, tol=1e-3)
    (said,) = [str(each.message) for each in caught if "P reaches" in str(each.message)]
    assert result.settings["nodes"] == 0
    height, k = float(said.split()[2]), float(said.split()[6].rstrip("."))
    with warnings.catch_warnings(action="error"):
        assert result.power(k) == pytest.approx(height, rel=0.1)
        assert np.isfinite(result.fnl(k, k, k))
