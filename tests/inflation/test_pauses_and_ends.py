"""Starts, pauses and ends of inflation, on models from the literature."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pyprimodal as pm
from validation.published import PUBLISHED, TOLERANCE, published_scenario, share_of_allowance

QUADRATIC = pm.Scenario.example("quadratic")
STAROBINSKY = pm.Scenario.example("starobinsky")
SIDES = 0.1, 0.08, 0.05


def canonical(potential, **settings):
    return pm.Scenario(**{"potential": potential, "k_min": 1e-3, "k_max": 0.2, **settings})


def named_start(error):
    return float(re.search(r"phi_start = (\S+) would do", str(error.value))[1])


@pytest.mark.parametrize("case", PUBLISHED)
def test_published_models(case):
    assert share_of_allowance(pm.compute(published_scenario(case), TOLERANCE), case) < 1


def test_a_pause_and_the_end_against_scipy():
    background = published_scenario("punctuated").replace(efolds_before_end=65).background()

    def equation(_, y):
        x = y[0] / 1.95964
        log_slope = (1 - x) ** 2 / (y[0] * (1 / 2 - 2 * x / 3 + x**2 / 4))
        return y[1], -(3 - y[1] ** 2 / 2) * (y[1] + log_slope)

    first = background.samples
    solved = solve_ivp(
        equation,
        [first.N[0], 65.1],
        [first.phi[0], first.dphi[0]],
        "DOP853",
        events=lambda _, y: y[1] ** 2 - 2,
        rtol=1e-13,
        atol=1e-16,
    )
    np.testing.assert_allclose([*background.pauses[0], background.end], solved.t_events[0], 1e-7)


def test_the_summary_tells_the_history():
    summary = pm.compute(published_scenario("pause_before_peak"), TOLERANCE).summary()
    assert re.search(r"phi at the pivot +6\.833127", summary)
    assert re.search(r"pause +epsilon > 1 from 31\.50 to 31\.84", summary)
    assert re.search(r"end +inflation ends .* 50\.00 e-folds", summary)


def test_inflation_that_never_ends_says_what_was_assumed():
    background = canonical("1e-9 * exp(-0.1 * phi)", phi_start=0, phi_pivot=2).background()
    assert background.end is None
    assert "nothing later is assumed" in background.ending


def test_a_function_is_followed_through_a_pause():
    def potential(phi, V0, c0, c1, c2, c3):
        return V0 * np.polyval([c3, c2, c1, c0], np.tanh(phi / np.sqrt(6))) ** 2

    typed = published_scenario("pause_at_peak")
    found, expected = (s.background() for s in (typed.replace(potential=potential), typed))
    assert found(0.0).phi == pytest.approx(expected(0.0).phi, rel=1e-7)


def test_modes_that_are_woken_at_the_very_end_are_refused():
    """Ultra-slow roll on a flat shelf, cut short by a waterfall."""
    shelf = "1e-12 * (1 + 0.01 * log(1 + exp(100 * phi)) / 100)"
    scenario = canonical(shelf, phi_start=0.3, phi_pivot=0.08, phi_end=-0.03)
    with pytest.raises(pm.ModelError, match="never freeze"):
        pm.compute(
            scenario.replace(potential="1e-12 * (1 + 0.01 * max(phi, 0))", phi_end=-0.0033333)
        )
    assert pm.compute(scenario).background.end > 15


def test_phi_end_against_the_exact_solution():
    background = canonical(
        "1e-9 * exp(-0.2 * phi)", phi_start=-5, phi_end=10, efolds_before_end=40
    ).background()
    assert background(0.0).phi == pytest.approx(10 - 0.2 * 40, abs=1e-8)
    assert background.samples.phi[-1] == pytest.approx(10, abs=1e-12)


def test_a_parameter_may_still_be_called_phi_end():
    scenario = QUADRATIC.replace(
        potential="m^2 * phi^2 * phi_end", parameters={"m": 6e-6, "phi_end": 1}
    )
    changed = scenario.replace(phi_end=0.5)
    assert (changed.phi_end, changed.parameters["phi_end"]) == (None, 0.5)


@pytest.mark.parametrize("slope", [0.0, -1e-8, 1e-8, 0.5])
def test_a_start_from_rest_or_uphill_joins_the_attractor(slope, computed):
    result = pm.compute(QUADRATIC.replace(phi_start=18.5, dphi_start=slope))
    assert pm.relative_difference(result, computed("quadratic")) < 1e-5


@pytest.mark.parametrize(
    "name", ["quadratic", "starobinsky", "dbi", "step_large", "resonant", "quartic_kinetic"]
)
def test_a_start_that_is_found_gives_the_same_result(name, computed):
    result = pm.compute(pm.Scenario.example(name).replace(phi_start=None))
    assert pm.relative_difference(result, computed(name)) < 2e-5


@pytest.mark.parametrize("case", ["hybrid", "palatini_higgs"])
def test_published_models_need_no_start(case):
    result = pm.compute(published_scenario(case).replace(phi_start=None), TOLERANCE)
    assert share_of_allowance(result, case) < 1


def test_a_start_is_found_for_a_table_and_a_function_and_is_stored(tmp_path):
    typed, phi = published_scenario("no_start"), np.linspace(-2, 25, 400)
    for potential in ((phi, 1.8e-11 * phi**2), lambda phi: 1.8e-11 * phi**2):
        pm.compute(typed.replace(potential=potential, parameters={}), TOLERANCE).save(
            tmp_path / "r"
        )
        result = pm.load(tmp_path / "r")
        assert share_of_allowance(result, "no_start") < 1
        assert result.background(0.0).phi == pytest.approx(typed.background()(0.0).phi, rel=1e-6)


def test_periodic_copies_and_mirror_images_are_one_choice():
    found = canonical("1e-9 * (1 + cos(phi / 7))", efolds_before_end=55).background()
    given = canonical("1e-9 * (1 + cos(phi / 7))", efolds_before_end=55, phi_start=3).background()
    assert found(0.0).phi == pytest.approx(given(0.0).phi, rel=1e-7)


def test_different_histories_are_listed_and_each_one_runs():
    scenario = canonical("1e-14 * (phi^2 - 400)^2", efolds_before_end=55)
    with pytest.raises(pm.InputError, match="more than one way") as caught:
        scenario.background()
    starts = [float(text) for text in re.findall(r"phi_start = (\S+)", str(caught.value))]
    assert [0 < start < 20 for start in starts] == [True, False]
    for start in starts:
        pm.compute(scenario.replace(phi_start=start))


def test_a_narrow_inflection_point_is_among_the_choices():
    with pytest.raises(pm.InputError, match=r"phi_start = 0\.09999.*phi_start = 3\d\."):
        published_scenario("mssm").replace(phi_start=None).background()


def test_a_model_that_cannot_inflate_has_no_start():
    with pytest.raises(pm.ModelError, match="No start was found"):
        canonical("1e-9 * exp(3 * phi)", efolds_before_end=55).background()


@pytest.mark.parametrize(
    "scenario",
    [
        QUADRATIC.replace(phi_start=16),
        QUADRATIC.replace(phi_start=10, efolds_before_end=60),
        pm.Scenario.example("dbi").replace(phi_start=0.44),
        canonical("1e-12 * (1 - (phi / 5)^4)", phi_start=1.2, efolds_before_end=55),
        published_scenario("mssm").replace(phi_start=0.0999995),
    ],
)
def test_the_start_that_is_named_would_do(scenario):
    with pytest.raises(pm.ModelError) as caught:
        pm.compute(scenario)
    pm.compute(scenario.replace(phi_start=named_start(caught)))


def test_a_late_start_is_told_about_the_range_that_was_typed():
    scenario = STAROBINSKY.replace(phi_start=5.4, efolds_before_end=55, k_min=3e-5, k_max=0.35)
    with pytest.raises(pm.ModelError, match=r"k_min = 3e-05: 7\.9 e-folds") as caught:
        pm.compute(scenario)
    pm.compute(scenario.replace(phi_start=named_start(caught)))


def test_just_enough_inflation_is_told_about_the_vacuum():
    scenario = QUADRATIC.replace(phi_start=16, dphi_start=-1.41421356237, efolds_before_end=55)
    with pytest.raises(pm.ModelError, match="vacuum that pyprimodal does not offer"):
        pm.compute(scenario)


@pytest.mark.parametrize("xi", np.geomspace(1e1, 1e10, 10))
def test_a_quotient_that_cancels_equals_its_canonical_form(xi):
    """With phi = sinh(sqrt(xi) chi) / sqrt(xi), Palatini Higgs inflation has V ~ tanh^4."""
    typed = published_scenario("palatini_higgs").replace(xi=xi, lam=1e-10 * xi)
    rewritten = typed.replace(
        kind="canonical",
        lagrangian=None,
        potential="lam / (4 * xi^2) * tanh(sqrt(xi) * phi)^4",
        phi_start=np.arcsinh(24 * np.sqrt(xi)) / np.sqrt(xi),
    )
    found, expected = pm.compute(typed), pm.compute(rewritten)
    assert found.settings["nodes"] == expected.settings["nodes"]
    assert pm.relative_difference(found, expected) < 1e-6


def test_a_spectrum_near_one_gets_a_warning():
    with pytest.warns(pm.AccuracyWarning, match="Perturbation theory fails.*Check the units"):
        pm.compute(canonical("1e8 * (1 - exp(-0.8 * phi))^2", phi_start=6, efolds_before_end=55))
