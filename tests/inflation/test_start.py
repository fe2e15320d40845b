"""The search for a start, the error that a start leaves, and advice about it."""

import re

import numpy as np
import pytest

import pyprimodal as pm

QUADRATIC = "1.8e-11 * phi^2"
MONODROMY = "2.16e-10 * (phi + b * f * cos(phi / f))"
PLATEAU = "7.9e-11 * phi^2 / (phi^2 + 0.25) * (1 + A * exp(-(phi - 2.188)^2 / (2 * 0.0159^2)))"
KINK = "2.4e-12 * (1 + 0.01 * phi - 0.005 * min(phi - p, 0))"
NARROW = {"k_min": 0.05, "k_max": 0.06}


def model(potential, parameters=None, **settings):
    if not settings.keys() & {"phi_pivot", "efolds_before_end", "efolds_after_start"}:
        settings["efolds_before_end"] = 55
    return pm.Scenario(potential=potential, parameters=parameters or {}, **settings)


def bump(place, height=3e-4):
    return f"(1 + {height} * exp(-(phi - {place})^2 / 0.02^2))"


def pivot(scenario):
    return float(scenario.background()(0.0).phi)


def fnl(result, k=0.05):
    return float(result.fnl(k, k, k))


def named(key, text):
    return [float(number) for number in re.findall(rf"{key} = (-?[\d.]*\d(?:e-?\d+)?)", str(text))]


@pytest.mark.parametrize(("centre", "side"), [(0, -1), (0, 1), (7, -1), (7, 1), (-100, 1)])
def test_the_branch_with_the_bump_is_taken_and_the_other_is_named(centre, side):
    scenario = model(f"1.8e-11 * (phi - {centre})^2 * {bump(centre + side * 15.2)}")
    result = pm.compute(scenario)
    assert fnl(result, 0.0125) == pytest.approx(3.79504, rel=1e-5)
    (other,) = named("give phi_start", result.summary())
    assert pivot(scenario.replace(phi_start=other)) == pytest.approx(centre - side * 14.76, 1e-4)


def test_a_bump_on_one_copy_of_a_periodic_potential_is_taken():
    scenario = model(f"1e-9 * (1 - cos(phi / 7)) * {bump(-13)}")
    assert pivot(scenario) == pytest.approx(pivot(scenario.replace(phi_start=-17)), rel=1e-7)


def test_a_bump_on_each_branch_is_a_choice_even_away_from_the_pivot():
    scenario = model(f"{QUADRATIC} * {bump(15.2)} * {bump(-15.3)}")
    with pytest.raises(pm.InputError, match="more than one way") as caught:
        scenario.background()
    pivots = [pivot(scenario.replace(phi_start=s)) for s in named("phi_start", caught.value)]
    assert pivots == pytest.approx([14.76, -14.76], rel=1e-4)


def test_a_bump_that_traps_the_field_is_not_passed_over():
    scenario = model(PLATEAU, {"A": 1.2e-3}, efolds_before_end=60)
    with pytest.raises(pm.ModelError, match=r"trapped at phi = 2\.2") as caught:
        pm.compute(scenario)
    assert pivot(scenario.replace(phi_start=named("phi_start", caught.value)[0])) < 0
    good = scenario.replace(A=1.17e-3)
    assert pm.relative_difference(pm.compute(good), pm.compute(good.replace(phi_start=3.6))) < 1e-5


def test_a_fast_resonance_starts_on_its_attractor():
    parameters = {"b": 0.05, "f": 5e-5}
    scenario = model(MONODROMY, parameters, phi_start=11.755849607748475, phi_pivot=11, **NARROW)
    assert fnl(pm.compute(scenario)) == pytest.approx(1774.45, rel=1e-5)


def test_the_error_covers_a_start_with_no_room_for_a_run_up():
    whole = model(MONODROMY, {"b": 0.3, "f": 0.004}, phi_start=11.56, phi_pivot=11, **NARROW)
    cut = whole.replace(potential=f"{MONODROMY} + 1e-40 * sqrt(11.57 - phi)")
    with pytest.warns(pm.AccuracyWarning, match="not settled on its attractor"):
        result = pm.compute(cut, 1e-7)
    assert 1e-7 < pm.relative_difference(result, pm.compute(whole, 1e-7)) < result.error


@pytest.mark.filterwarnings("ignore:The estimated error")
def test_the_start_is_put_before_a_kink():
    result = pm.compute(model(KINK, {"p": 0.0575}, phi_pivot=0, **NARROW), 1e-3)
    assert fnl(result) == pytest.approx(14500, rel=1e-3)


def test_a_kink_too_deep_to_follow_gets_a_warning_whose_advice_works():
    scenario = model(KINK, {"p": 0.12}, phi_pivot=0, **NARROW)
    with pytest.warns(pm.AccuracyWarning, match=r"kink at phi = 0\.12"):
        pm.compute(scenario)
    assert abs(fnl(pm.compute(scenario.replace(phi_start=0.06)))) < 1e-4


def test_deep_ripples_have_a_start():
    result = pm.compute(model(MONODROMY, {"b": 0.5, "f": 0.02}))
    assert result.power(0.05) == pytest.approx(3.538988e-9, rel=1e-6)
    assert fnl(result) == pytest.approx(9.183, rel=1e-4)


@pytest.mark.parametrize("place", [1e-4, 3e-3])
def test_a_small_inflection_point_is_among_the_choices(place):
    scenario = model("1e-40 * ((phi/p)^2 - 2/3 * (phi/p)^6 + (phi/p)^10 / 5)", {"p": place})
    with pytest.raises(pm.InputError, match="more than one way") as caught:
        scenario.background()
    small, large = (scenario.replace(phi_start=s) for s in named("phi_start", caught.value))
    assert pm.compute(small).background(0.0).phi == pytest.approx(place, rel=1e-5)
    assert pivot(large) > 30


@pytest.mark.parametrize("place", [3.4465, -3.4465, 3.4465 + 30 * np.pi])
def test_the_pivot_chooses_among_periodic_copies(place):
    scenario = model("6.25e-10 * (1 + cos(phi / 5))", phi_pivot=place)
    given = scenario.replace(phi_start=2, phi_pivot=3.4465)
    assert pm.relative_difference(pm.compute(scenario), pm.compute(given)) < 1e-5


@pytest.mark.parametrize("rate", [1.0, 1.1])
def test_a_steep_power_law_starts_early_enough(rate):
    result = pm.compute(model(f"1e-14 * exp(-{rate} * phi)", phi_pivot=0))
    assert result.spectral_index(0.05) == pytest.approx(1 - rate**2 / (1 - rate**2 / 2), abs=1e-4)


def test_only_the_branch_that_reaches_the_end_counts():
    scenario = model(QUADRATIC, phi_end=8, efolds_before_end=50)
    assert pivot(scenario) == pytest.approx(16.2194, abs=1e-4)


def test_ultra_slow_roll_needs_no_start(computed):
    scenario = pm.Scenario.example("ultra_slow_roll").replace(phi_start=None)
    assert fnl(pm.compute(scenario)) == pytest.approx(fnl(computed("ultra_slow_roll")), rel=2e-5)
    narrowed = pm.compute(scenario.replace(k_min=1e-13)).narrowed(1e-3, 0.1)
    expected = computed("ultra_slow_roll").background(1.0).epsilon
    assert narrowed.background(1.0).epsilon == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("readout", [None, 30])
def test_a_pivot_counted_from_the_start_is_told_to_count_further(readout):
    scenario = model(QUADRATIC, phi_start=17, efolds_after_start=8, readout_efolds=readout)
    with pytest.raises(pm.ModelError, match="Raise efolds_after_start") as caught:
        pm.compute(scenario)
    raised = scenario.replace(efolds_after_start=named("efolds_after_start", caught.value)[0])
    pm.compute(raised)
    both = pm.compute(raised.replace(phi_start=named("phi_start", caught.value)[0]))
    assert both.background(0.0).phi == pytest.approx(pivot(scenario), abs=0.15)


@pytest.mark.parametrize(
    "scenario",
    [
        model("1e-9 * exp(-phi)", phi_start=-8, phi_pivot=0),
        model("1e-14 * exp(-1.1 * phi)", phi_start=-8, phi_pivot=0),
        model(MONODROMY, {"b": 0.5, "f": 0.02}, phi_start=3),
    ],
)
def test_the_start_that_is_advised_would_do(scenario):
    with pytest.raises(pm.ModelError, match="would do") as caught:
        pm.compute(scenario)
    assert pm.compute(scenario.replace(phi_start=named("phi_start", caught.value)[-1])).error < 1e-5


def test_a_wall_that_barely_inflates_is_not_taken_for_many_slopes():
    scenario = model("6.5e-13 * (1 - exp(0.70911708 * phi))^2")
    assert pivot(scenario) == pytest.approx(pivot(scenario.replace(phi_start=-7)), rel=1e-7)


def test_a_pivot_beyond_the_grid_of_the_search_has_a_start():
    assert pivot(model(QUADRATIC, phi_pivot=1000)) == pytest.approx(1000)
