from types import SimpleNamespace

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.inin.integrator import WindowIntegrator
from pyprimodal.inin.plan import Plan
from pyprimodal.inin.timegrid import eased_density, sample_count, smooth_grid
from pyprimodal.support import native
from validation.reference import CASES, reference_table, tolerance_met


def test_every_reference_table_is_here():
    assert len(CASES) == 12


@pytest.mark.parametrize("name", CASES)
def test_default_settings_meet_the_reference(computed, name):
    result, table = computed(name), reference_table(name)
    met = tolerance_met(result, table)
    assert met <= 1e-5
    assert met / 3 <= result.error <= 1e-5
    fnl = result.fnl(table["k1"], table["k2"], table["k3"])
    np.testing.assert_allclose(fnl, table["fnl"], rtol=1e-4, atol=1e-5 * np.abs(fnl).max())


@pytest.mark.parametrize("name", ["dbi", "quartic_kinetic", "step_large"])
def test_the_two_hamiltonians_agree(computed, name):
    local = computed(name, tol=1e-6, hamiltonian="local")
    equilateral = computed(name, tol=1e-6, hamiltonian="equilateral")
    assert 0 < pm.relative_difference(local, equilateral) < 1e-6


def test_the_form_is_chosen_by_the_sound_speed(computed):
    assert computed("dbi").settings["hamiltonian"] == "equilateral"
    assert computed("quadratic").settings["hamiltonian"] == "local"


def test_vertices_add_up_and_the_cubic_one_has_its_closed_form(computed, triangles):
    result = computed("dbi_deep")
    parts = result.contributions()
    assert len(parts) == 6
    total = sum(part.shape(*triangles) for part in parts.values())
    np.testing.assert_allclose(total, result.shape(*triangles), rtol=1e-7)
    cubic = parts["zeta'^3"]
    eft = lambda a, b, c: a * b * c / (a + b + c) ** 3  # noqa: E731
    assert abs(pm.shape_correlation(cubic, eft)) > 1 - 1e-6
    assert cubic.expand(size=8).basis.ns == pytest.approx(result.n_s)


def test_a_very_wide_range_agrees_with_a_narrow_one_at_its_smallest_triangles():
    wide = pm.Scenario.example("quadratic").replace(k_min=2e-7)
    narrow = pm.compute(wide.replace(k_max=1e-6), tol=1e-8)
    assert pm.relative_difference(pm.compute(wide), narrow) < 1e-4


def test_ultra_slow_roll_long_after_the_last_crossing_is_felt():
    scenario = pm.Scenario.example("ultra_slow_roll").replace(phi_start=3.4, k_min=1e-7)
    short, long = (pm.compute(scenario.replace(k_max=k), tol=1e-6) for k in (1e-6, 1e-3))
    k = np.geomspace(1e-7, 1e-6, 5)
    np.testing.assert_allclose(short.power(k), long.power(k), rtol=1e-6)
    np.testing.assert_allclose(short.shape(k, k, k), long.shape(k, k, k), rtol=3e-5)


def test_a_tolerance_out_of_reach_gives_a_warning():
    with pytest.warns(pm.AccuracyWarning, match="above tol"):
        result = pm.compute(pm.Scenario.example("quadratic").replace(k_min=0.05), tol=1e-15)
    assert 1e-15 < result.error < 1e-8


def test_an_early_end_of_inflation_shows_in_the_error():
    scenario = pm.Scenario.example("quadratic").replace(efolds_before_end=8.5)
    with pytest.warns(pm.AccuracyWarning, match="end of inflation"):
        pm.compute(scenario, tol=1e-7)


def test_the_stretched_trapezoid_rule_resolves_a_narrow_peak():
    times = np.linspace(-8, 8, 20001)
    density = eased_density(times, np.where(np.abs(times - 1) < 0.02, 400.0, 3.0))
    grid, weights, _ = smooth_grid(times, sample_count(times, density))
    assert len(grid) < 250
    integral = weights @ (np.exp(-(grid**2)) + np.exp(-(((grid - 1) / 0.01) ** 2)))
    assert integral == pytest.approx(1.01 * np.sqrt(np.pi), rel=1e-10)


@pytest.mark.parametrize("name", ["quadratic", "dbi", "step_large", "resonant"])
def test_a_tight_tolerance_meets_the_reference(computed, name):
    assert tolerance_met(computed(name, tol=1e-7), reference_table(name)) <= 1e-7


def test_a_deep_window_does_not_alias(dbi):
    k, dynamics = (
        np.geomspace(dbi.k_min, dbi.k_max, 6),
        dbi.scenario._setup.solve(dbi.k_min, dbi.k_max),
    )
    deep = WindowIntegrator(dynamics, dbi.k_min, dbi.k_max, Plan(25, 160)).shape(k)
    np.testing.assert_allclose(np.einsum("iii->i", deep), dbi.shape(k, k, k), rtol=3e-5)


def test_results_do_not_depend_on_the_threads(monkeypatch):
    tensors, project = [], native.kernels.project
    for threads in (1, 3):
        monkeypatch.setattr(
            native, "kernels", SimpleNamespace(project=project, max_threads=lambda n=threads: n)
        )
        tensors.append(pm.compute(pm.Scenario.example("step_large")).expand().coefficients)
    np.testing.assert_array_equal(*tensors)


def test_the_window_is_tabulated_finely_enough_for_a_tight_tolerance(dbi):
    k, dynamics = np.linspace(0.1, 0.2, 4), dbi.scenario._setup.solve(0.1, 0.2)
    shallow, deep = (
        WindowIntegrator(dynamics, 0.1, 0.2, plan).shape(k) for plan in (Plan(28, 0), Plan(33, 40))
    )
    assert np.linalg.norm(deep - shallow) < 1e-8 * np.linalg.norm(shallow)
