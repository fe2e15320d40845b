"""A few products in place of a shape."""

from pathlib import Path

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.shapes.quadrature import sky_triangles, sky_weight
from validation.expansion_study import true_errors

RANGE = 2e-4, 0.2


def triangles(k_min, k_max, count=300):
    dice = np.random.default_rng(1)
    longest = np.exp(dice.uniform(np.log(2 * k_min), np.log(k_max), count))
    shortest = np.exp(dice.uniform(np.log(k_min), np.log(longest / 2)))
    return longest, longest - dice.uniform(0, shortest), shortest


@pytest.fixture(scope="module")
def dbi():
    result = pm.compute(pm.Scenario.example("dbi"))
    return result, result.factorise()


@pytest.mark.parametrize(("name", "rank"), [("local", 1), ("equilateral", 3), ("orthogonal", 3)])
def test_separable_templates_are_found_exactly(name, rank):
    template = getattr(pm.templates, name)(fnl=-7, n_s=0.96)
    few = pm.factorise(template, 1e-5, 0.5, tol=1e-9)
    sides = triangles(1e-5, 0.5)
    assert few.rank == rank
    size = np.abs(pm.templates.local(7)(*sides))
    assert np.max(np.abs(few.shape(*sides) - template(*sides)) / size) < 1e-8


def test_the_triangles_integrate_with_the_stated_weight():
    k1, k2, k3, weights = pm.tetrapyd_quadrature(*RANGE, 60)
    sides = np.array([k1, k2, k3])
    weights = weights * sky_weight(sides.max(axis=0), sides.min(axis=0))
    drawn = sky_triangles(*RANGE, 8000)
    for shape in (pm.templates.local(), pm.templates.equilateral()):
        exact = np.sqrt(np.sum(weights * shape(*sides) ** 2) / weights.sum())
        assert drawn.rms(shape(*drawn.sides)) / exact == pytest.approx(1, abs=0.02)


def test_the_error_is_what_a_quadrature_finds(dbi):
    result, few = dbi
    *sides, weights = pm.tetrapyd_quadrature(few.k_min, few.k_max, 40)
    weights = weights * sky_weight(np.max(sides, axis=0), np.min(sides, axis=0))
    exact = result.shape(*sides)
    missed = np.sum(weights * (few.shape(*sides) - exact) ** 2) / np.sum(weights * exact**2)
    assert few.rank <= 3
    assert few.error < 0.01
    assert np.sqrt(missed) == pytest.approx(few.error, rel=0.1)


def test_it_is_deterministic_and_more_terms_do_better(dbi):
    result, few = dbi
    sides = triangles(few.k_min, few.k_max)
    assert np.array_equal(result.factorise().shape(*sides), few.shape(*sides))
    more = result.factorise(rank=few.rank + 1)
    assert more.rank == few.rank + 1
    assert more.error < few.error / 2


def test_it_serves_as_a_shape(dbi):
    result, few = dbi
    assert pm.shape_correlation(few, result) > 0.999
    expansion = few.expand("P01ns", 30)
    assert expansion.error == pytest.approx(pm.relative_difference(expansion, result), rel=0.2)
    with pytest.raises(pm.InputError, match="outside"):
        few.shape(0.3, 0.2, 0.2)


@pytest.mark.filterwarnings("ignore:The expansion's error")
def test_splines_give_terms_whose_expansion_states_its_true_errors(dbi, tmp_path):
    result, direct = dbi
    few = result.expand(tol=1e-3).factorise()
    assert (few.rank, few.error) == (direct.rank, pytest.approx(direct.error, rel=0.2))
    few.save(tmp_path / "few.npz")
    for each in (few, pm.load(tmp_path / "few.npz")):
        expansion = each.expand(tol=1e-3)
        stated = expansion.error, expansion.fnl_error
        assert stated == pytest.approx(true_errors(expansion, result), rel=0.3)


def test_the_fnl_error_of_a_function_s_terms_is_unknown():
    few = pm.factorise(pm.templates.dbi(0.1), *RANGE)
    expansion = few.expand("spline", 25)
    assert expansion.error >= few.error
    assert np.isnan(expansion.fnl_error)


def test_it_can_be_drawn(dbi):
    assert pm.plot.slice(dbi[1]).has_data()


def test_a_poor_expansion_passes_its_error_on(dbi):
    with pytest.warns(pm.AccuracyWarning, match="has an error of .* itself"):
        few = dbi[0].expand("P0", 5).factorise(tol=0.02)
    assert few.error > pm.relative_difference(few, dbi[0]) / 3 > 0.01


def test_a_wide_result_is_narrowed():
    result = pm.compute(pm.Scenario.example("cmb_to_peak"))
    few = result.factorise()
    assert (few.k_min, few.k_max) == (result.k_min, 1.0)
    sides = 0.1, 0.1, 0.001
    assert few.shape(*sides) / result.shape(*sides) == pytest.approx(1, abs=0.01)


def test_a_resonance_warns():
    with pytest.warns(pm.AccuracyWarning, match="cannot hold a step or a resonance"):
        few = pm.factorise(lambda a, b, c: np.sin(30 * np.log(a + b + c)), *RANGE)
    assert few.error > 0.5


def test_a_shape_that_vanishes():
    few = pm.factorise(lambda a, b, c: 0 * a, *RANGE)
    assert (few.rank, few.error, few.shape(0.1, 0.1, 0.1)) == (1, 0, 0)


def test_saving_and_loading(dbi, tmp_path):
    few = dbi[1]
    few.save(tmp_path / "few.npz")
    loaded = pm.load(tmp_path / "few.npz")
    sides = triangles(few.k_min, few.k_max)
    assert (loaded.rank, loaded.error) == (few.rank, few.error)
    assert np.array_equal(loaded.shape(*sides), few.shape(*sides))
    with np.load(tmp_path / "few.npz") as stored:
        np.savez(tmp_path / "bad.npz", **{**stored, "parameters": stored["parameters"][:, :2]})
    with pytest.raises(pm.FileError, match="damaged"):
        pm.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rank": 0}, "rank must be"),
        ({"rank": 0.01}, "rank must be"),
        ({"tol": 0}, "between 0 and 1"),
        ({"k_min": 10, "k_max": 100}, "CMB"),
        ({"function": lambda a, b, c: a / b}, "symmetric"),
        ({"function": "local"}, "needs a function"),
    ],
)
def test_bad_input(change, message):
    arguments = {"function": pm.templates.local(), "k_min": 1e-3, "k_max": 0.1, **change}
    with pytest.raises(pm.InputError, match=message):
        pm.factorise(**arguments)


def test_splines_hold_terms_that_cancel_only_on_the_tetrapyd(dbi):
    few = dbi[1]
    held = few.expand(pm.Basis("spline", 24, few.k_min, few.k_max))
    unused = sky_triangles(few.k_min, few.k_max, 2000, skip=10**5)
    exact = few.shape(*unused.sides)
    assert unused.rms(held.shape(*unused.sides) - exact) < 3e-3 * unused.rms(exact)


def test_a_file_of_version_2_still_loads():
    few = pm.load(Path(__file__).parents[1] / "data" / "format2" / "factorisation.npz")
    exact = pm.templates.equilateral(n_s=0.96)(0.1, 0.07, 0.05)
    assert few.shape(0.1, 0.07, 0.05) / exact == pytest.approx(1, rel=1e-8)
