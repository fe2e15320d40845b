"""The spline basis, the choice of its knots, and the error that is fair to every scale."""

import re
from functools import cache

import numpy as np
import pytest
from scipy.interpolate import BSpline

import pyprimodal as pm
from pyprimodal.shapes import knots
from validation.expansion_study import trial, true_errors

CMB = {"k_min": 3e-5, "k_max": 0.35}


@cache
def on_the_cmbs_range(name):
    return pm.compute(pm.Scenario.example(name).replace(**CMB))


def assert_honest(expansion, result, tol):
    true = true_errors(expansion, result)
    assert max(*true, expansion.error, expansion.fnl_error) <= tol
    assert true.error < 2 * expansion.error
    assert true.fnl_error < 2 * expansion.fnl_error


@pytest.mark.parametrize("size", [6, 7, 30])
def test_the_functions_are_scipys_splines_over_k(size, rng):
    basis = pm.Basis("spline", size, **CMB)
    k = np.append(np.exp(rng.uniform(*np.log(list(CMB.values())), 300)), basis.knots)
    splines = BSpline.design_matrix(k, np.pad(basis.knots, 5, "edge"), 5).toarray()
    assert basis.knots == pytest.approx(np.geomspace(3e-5, 0.35, size - 4))
    assert basis(k) * k[:, None] == pytest.approx(splines, abs=1e-12)


def test_every_way_to_evaluate_gives_the_plain_sum(dbi, triangles):
    expansion = dbi.expand(tol=1e-3)
    q = [expansion.basis(k) for k in triangles]
    plain = np.einsum("prs,np,nr,ns->n", expansion.coefficients, *q, optimize=True)
    assert expansion.shape(*triangles) == pytest.approx(plain, rel=1e-8)
    grid = expansion.shape(*np.ix_(*(k[:30] for k in triangles)))
    assert np.einsum("iii->i", grid) == pytest.approx(plain[:30], rel=1e-8)
    assert expansion.shape(*(k[0] for k in triangles)) == pytest.approx(plain[0], rel=1e-8)


def test_a_cubic_over_the_product_of_the_sides_is_exact(triangles):
    def shape(a, b, c):
        return (a + b + c) ** 3 / (a * b * c)

    expansion = pm.expand(shape, **CMB, basis="spline", size=14)
    assert expansion.shape(*triangles) == pytest.approx(shape(*triangles), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "tol", "most"),
    [
        *((name, 1e-3, 26) for name in ("starobinsky", "quadratic", "dbi", "quartic_kinetic")),
        *((name, 1e-3, 55) for name in ("step_large", "step_small", "cmb_dip", "resonant")),
        *((name, 1e-3, 55) for name in ("hyperinflation", "heavy_turn", "double_quadratic")),
        ("dbi_resonant", 1e-3, 70),
        ("dbi", 1e-5, 35),
    ],
)
def test_a_tolerance_is_met_with_few_functions(name, tol, most):
    result = on_the_cmbs_range(name)
    expansion = result.expand(tol=tol)
    assert (expansion.basis.name, expansion.k_min, expansion.k_max) == ("spline", 3e-5, 0.35)
    assert expansion.basis.size <= most
    assert_honest(expansion, result, tol)


@pytest.mark.parametrize(
    "name",
    [
        *("ultra_slow_roll", "resonant_fast", "dbi_deep", "quadratic_deep", "dbi_primodal"),
        *("axion_quartic", "hyperbolic", "quasi_single_field", "three_fields"),
    ],
)
def test_the_other_reference_cases_are_honest(computed, name):
    assert_honest(computed(name).expand(tol=1e-3), computed(name), 1e-3)


def test_a_peak_in_the_spectrum_is_followed(computed):
    whole = computed("cmb_to_peak")
    peak = whole.narrowed(whole.k_max / 1e7)
    assert_honest(peak.expand(tol=1e-3), peak, 1e-3)


def test_a_result_with_no_table_is_expanded(computed, monkeypatch):
    truth = computed("step_large")
    monkeypatch.setattr("pyprimodal.inin.refinement._QUICK_NODES", 0)
    result = pm.compute(truth.scenario)
    assert result.settings["nodes"] == 0
    assert_honest(result.expand(tol=1e-3), truth, 1e-3)


@pytest.mark.parametrize("seed", range(1000, 1006))
def test_a_small_part_of_the_study(seed):
    _, excess, share = trial(seed)
    assert excess < 2
    assert share < 1


def test_chosen_knots_beat_even_ones():
    result = on_the_cmbs_range("step_large")
    best, even = result.expand("spline", 45), result.expand(pm.Basis("spline", 45, **CMB))
    assert best.basis.size == 45
    assert best.fnl_error < min(5e-4, even.fnl_error / 30)


def test_one_basis_serves_a_family():
    results = [on_the_cmbs_range(name) for name in ("dbi", "step_large", "resonant")]
    basis = pm.Basis.for_shapes([*results, pm.templates.equilateral()], tol=1e-3)
    assert basis.size < sum(each.expand(tol=1e-3).basis.size for each in results[1:])
    for result in results:
        assert_honest(result.expand(basis, tol=1e-3), result, 1e-3)
    with pytest.raises(pm.InputError, match="k_range"):
        pm.Basis.for_shapes([pm.templates.local()])
    with pytest.raises(pm.InputError, match="list of results"):
        pm.Basis.for_shapes(["dbi"])


def test_a_template_meets_a_tolerance(rng):
    def wave(a, b, c):
        return np.sin(8 * np.log(a + b + c)) * pm.templates.equilateral()(a, b, c)

    expansion = pm.expand(wave, **CMB, tol=1e-3)
    k1 = 3e-5 * (0.35 / 3e-5) ** rng.random(20_000)
    k3 = 3e-5 * (k1 / 3e-5) ** rng.random(20_000)
    triangles = k1, rng.uniform(np.maximum(k1 - k3, k3), k1), k3
    local = pm.templates.local()(*triangles)
    fnl, found = wave(*triangles) / local, expansion.shape(*triangles) / local
    assert np.linalg.norm(found - fnl) < 1e-3 * np.linalg.norm(fnl)


def test_the_papers_basis_stays_the_default_and_warns_where_it_is_poor(dbi):
    assert dbi.expand().basis.name == "P01ns"
    result = on_the_cmbs_range("dbi")
    with pytest.warns(pm.AccuracyWarning, match=r"expand\(tol=1e-3\)") as caught:
        expansion = result.expand()
    assert [each.filename for each in caught] == [__file__]
    assert (expansion.basis.name, expansion.basis.size) == ("P01ns", 30)
    assert expansion.fnl_error == pytest.approx(true_errors(expansion, result).fnl_error, rel=0.3)
    assert expansion.fnl_error > 1


def test_a_missed_tolerance_warns_with_its_cause(dbi):
    with pytest.warns(pm.AccuracyWarning, match="computed with a smaller tol"):
        assert dbi.expand(tol=1e-8).error < 2 * dbi.error
    with pytest.warns(pm.AccuracyWarning, match="Give tol alone"):
        dbi.expand("spline", 8, tol=1e-4)


def test_too_much_structure_is_refused_with_a_range_that_would_do(monkeypatch):
    monkeypatch.setattr(knots, "MAX_SIZE", 35)
    monkeypatch.setattr(knots, "_MOST_INTERVALS", 30)
    result = on_the_cmbs_range("resonant")
    with pytest.raises(pm.ModelError, match="limit of 35 splines") as refusal:
        result.expand(tol=1e-3)
    ends = map(float, re.search(r"k from (\S+) to (\S+) would do", str(refusal.value)).groups())
    assert result.narrowed(*ends).expand(tol=1e-3).basis.size <= 35


def test_a_fast_shape_is_refused_with_a_range_that_would_do(computed):
    result = computed("fast_resonance")
    with pytest.raises(pm.ModelError, match="too fast") as refusal:
        result.expand(tol=1e-3)
    ends = map(float, re.search(r"fit from (\S+) to (\S+)\. ", str(refusal.value)).groups())
    assert result.narrowed(*ends).expand(tol=1e-3).fnl_error < 1e-3


def test_a_truncation_counts_both_losses():
    result = on_the_cmbs_range("step_large")
    cut = result.expand(tol=1e-4).truncate(35)
    assert cut.basis.size == 35
    assert cut.fnl_error == pytest.approx(true_errors(cut, result).fnl_error, rel=0.3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": 0}, "between 0 and 1"),
        ({"tol": "small"}, "finite number"),
        ({"basis": "spline", "size": 5}, "from 6 to 200"),
        ({"basis": "spline", "augment": [np.log]}, "Leave augment out"),
        ({"basis": "splines"}, "Did you mean 'spline'"),
    ],
)
def test_bad_arguments_are_named(dbi, options, cause):
    with pytest.raises(pm.InputError, match=cause):
        dbi.expand(**options)
