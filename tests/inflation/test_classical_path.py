"""Ridges, end surfaces and long pauses of several fields. All advice is tested by following it."""

import re
import tomllib
import warnings

import numpy as np
import pytest

import pyprimodal as pm

RANGE = {"k_min": 0.01, "k_max": 0.1}


def two_fields(potential, start, **settings):
    if "efolds_after_start" not in settings and "phi_pivot" not in settings:
        settings.setdefault("efolds_before_end", 55)
    fields = ["phi", "chi", "psi"][: len(start)]
    return pm.Scenario(fields=fields, potential=potential, phi_start=start, **RANGE, **settings)


def advised(scenario, complaint):
    """The scenario with the settings that a message says to try."""
    typed = re.findall(r"\w+ = (?:\[.*?\]|\{.*?\}|[\d.]*\d)", str(complaint).split("try ")[1])
    changes = tomllib.loads("\n".join(typed))
    if "efolds_after_start" in changes:
        changes |= {"efolds_before_end": None, "phi_pivot": None}
    return scenario.replace(**changes)


def mended(scenario, most_rounds):
    """The result that comes of doing as each refusal or warning says."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in range(most_rounds):
            try:
                pm.compute(scenario)
            except (pm.ModelError, pm.AccuracyWarning) as complaint:
                scenario = advised(scenario, complaint)
        return pm.compute(scenario)


def figure(pattern, complaint):
    return float(re.search(pattern.replace("#", r"(-?\d[\d.]*(?:e[-+]\d+)?)"), str(complaint))[1])


def test_a_mild_waterfall_is_refused_from_its_critical_point():
    """This is the model of Clesse and Garcia-Bellido (2015), started on its valley's floor."""
    critical = 0.1 * np.sqrt(2)
    scenario = two_fields(
        "L4*((1 - chi^2/M^2)^2 + 2*phi^2*chi^2/(pc*M)^2 + (phi - pc)/mu1 - (phi - pc)^2/mu2^2)",
        [0.1426, 0],
        parameters={
            "M": 0.1,
            "pc": critical,
            "mu1": "50/(M^2*pc)",
            "mu2": 11,
            "L4": "2.189e-9*12*pi^2/mu1^2",
        },
    )
    with pytest.raises(pm.ModelError, match=r"unstable.*quantum noise") as refusal:
        pm.compute(scenario)
    assert figure("from phi = #", refusal.value) == pytest.approx(critical, abs=3e-5)
    # In slow roll, the slope grows by 2 / mu2^2 of itself in each of the 55 e-folds.
    assert mended(scenario, 3).A_s == pytest.approx(2.189e-9 * np.exp(4 * 55 / 11**2), rel=0.05)


@pytest.mark.parametrize("scale", [0.01, 0.003])
def test_geometrical_destabilisation_is_refused_where_curvature_beats_the_mass(scale):
    scenario = two_fields(
        "1.1e-10*(1 - exp(-sqrt(2/3)*phi))^2 + (6e-5*chi)^2/2",
        [5.7, 0],
        metric=[f"1 + 2*chi^2/{scale}^2", 1],
    )
    with pytest.raises(pm.ModelError, match="unstable") as refusal:
        pm.compute(scenario)
    # The effective mass squared is m^2 - 4 epsilon H^2 / M^2, here in slow roll.
    fall = np.exp(-np.sqrt(2 / 3) * figure("from phi = #", refusal.value))
    assert 16 / 9 * 1.1e-10 * fall**2 / scale**2 == pytest.approx(6e-5**2, rel=0.2)
    result = mended(scenario, 3)
    assert result.isocurvature_power(0.05) < 1e-3 * result.A_s


def on_a_hilltop(mass_squared, offset=0.0, **settings):
    """A spectator with this m^2 / H^2 at chi = 0, beside an inflaton with epsilon = 5e-5."""
    potential = f"1e-11 * (exp(-0.01 * phi) + {-mass_squared / 3 * 0.1**2} * (cos(chi / 0.1) - 1))"
    return two_fields(potential, [0, offset], efolds_after_start=12, **settings)


def test_noise_on_a_hilltop_has_the_size_of_the_stochastic_solution():
    rate = (np.sqrt(9 + 4 * 0.5) - 3) / 2
    scenario = on_a_hilltop(-0.5, readout_efolds=18)
    with pytest.warns(pm.AccuracyWarning, match="unstable") as caught:
        pm.compute(scenario)
    spread = np.sqrt(1e-11 / 3 * np.expm1(2 * rate * 30) / (2 * rate)) / (2 * np.pi)
    assert figure("about # off", caught[0].message) == pytest.approx(spread, rel=0.05)
    assert mended(scenario, 1).scenario.phi_start[1] != 0


def test_a_hilltop_that_noise_cannot_leave_in_time_gets_no_warning():
    alone = pm.compute(on_a_hilltop(1.0, readout_efolds=18))
    assert pm.compute(on_a_hilltop(-0.03, readout_efolds=18)).A_s == pytest.approx(alone.A_s, 1e-5)


@pytest.mark.parametrize("offset", [0.0, 1e-12])
def test_a_start_within_the_noise_of_a_ridge_is_refused(offset):
    with pytest.raises(pm.ModelError, match="unstable"):
        pm.compute(on_a_hilltop(-4.0, offset, readout_efolds=18))


@pytest.mark.parametrize(
    "scenario",
    [
        two_fields(
            "1e-10*phi^4/4 + 1.58e-9*(1 - cos(2*pi*chi))",
            [23.5, 0.5],
            efolds_after_start=14,
            readout_efolds=54,
        ),
        two_fields(
            "2.1e-10*phi^2 + 1e-5*chi^4/4", [110, 0], coupling="1 + phi + 100*chi^2", metric=[0, 1]
        ),
        two_fields("1e-10*((1 - 25*chi^2)^2 + phi^2/100 + 5e4*(phi*chi)^2)", [0.08, 0]),
    ],
    ids=["axion", "Higgs-R^2", "hybrid"],
)
def test_advice_on_a_ridge_leads_to_a_result(scenario):
    with pytest.raises(pm.ModelError, match="unstable"):
        pm.compute(scenario)
    assert mended(scenario, 2).error < 1e-5


def test_a_ridge_after_the_readout_matters_only_if_it_moves_the_pivot():
    potential = "2e-11 * (phi^2 + 100 * (phi^2 - 64) * chi^2 + 1e4 * chi^4)"
    with pytest.raises(pm.ModelError, match="unstable: from phi = 8"):
        pm.compute(two_fields(potential, [17, 0], readout_efolds=15))
    assert pm.compute(two_fields(potential, [17, 0], efolds_after_start=15, readout_efolds=15)).A_s


@pytest.mark.parametrize("metric", [None, [1, 4]])
def test_an_end_on_a_field_value_is_compared_with_delta_n(metric):
    """On a plateau the end comes after ln(phi / phi_end) / eta, whatever chi is."""
    stretch = 2 if metric else 1
    scenario = two_fields(
        f"1e-11 * (1 + 0.01 * (phi^2 + ({stretch} * chi)^2))",
        [0.45, 0.9 / stretch],
        metric=metric,
        phi_end={"phi": 0.1},
    )
    with pytest.warns(pm.AccuracyWarning, match="surface phi = 0.1.*not uniform") as caught:
        result = pm.compute(scenario)
    assert figure("multiplies P by #", caught[0].message) == pytest.approx(1 + 2**2, rel=0.01)
    assert mended(scenario, 1).A_s == pytest.approx(result.A_s, rel=1e-5)


def test_a_light_field_that_the_end_does_not_depend_on_gets_no_warning():
    settings = {"phi_end": {"phi": 0.1}}
    result = pm.compute(two_fields("1e-11 * (1 + 0.01 * phi^2)", [0.45, 0.9], **settings))
    assert result.isocurvature_power(0.05) > result.A_s


def test_an_end_at_epsilon_one_is_compared_with_delta_n():
    scenario = two_fields("1e-11 * (phi^2 + 0.8 * chi^2)", [16, 5], efolds_before_end=50)
    with pytest.warns(pm.AccuracyWarning, match="surface epsilon = 1") as caught:
        result = pm.compute(scenario)
    there = result.background(0.0)

    def duration(phi):
        later = scenario.replace(phi_start=list(phi), efolds_before_end=None, efolds_after_start=1)
        return later.background().end

    def to_density(phi):
        later = scenario.replace(phi_start=list(phi), efolds_before_end=None, efolds_after_start=1)
        samples = later.replace(phi_end=None).background().samples
        level = np.log(result.background(49.98).H)
        return np.interp(-level, -np.log(samples.H), samples.N)

    def gain(efolds):
        return sum((efolds(there.phi + d) - efolds(there.phi - d)) ** 2 for d in 0.1 * np.eye(2))

    expected = gain(duration) / gain(to_density) - 1
    found = figure("multiplies P by #", caught[0].message) - 1
    assert found == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize(
    ("potential", "start", "efolds"),
    [
        ("1e-10 * (1e-8 * phi^2 + chi^2) / 2", [9, 17.5], 20),
        ("1e-10 * (1e-24 * phi^2 + chi^2) / 2", [12, 17.5], 36),
        ("1e-13 * (1e-12 * phi^2 + chi^4)", [12, 25], 36),
        ("1e-10 * (1e-8 * (phi + chi)^2 + (phi - chi)^2)", [20.5, -5.5], 28),
        ("1e-10 * (1e-16 * phi^2 + chi^2 + 1e-8 * psi^2)", [12, 17.5, 0.1], 36),
        ("1e-10 * (1e-8 * (1 - exp(-sqrt(2/3) * phi))^2 + chi^2)", [5, 17.5], 41),
    ],
)
def test_a_long_pause_is_refused_with_the_length_of_what_follows(potential, start, efolds):
    scenario = two_fields(potential, start)
    with pytest.raises(pm.ModelError, match="only pauses") as refusal:
        pm.compute(scenario)
    assert figure("drives about # more", refusal.value) == pytest.approx(efolds, rel=0.1)
    assert mended(scenario, 1).background.end > 50


@pytest.mark.parametrize(
    "settings",
    [
        {"phi_pivot": {"phi": 8}},
        {"efolds_after_start": 50},
        {"efolds_after_start": 12, "readout_efolds": 45},
    ],
)
def test_a_time_beyond_a_long_pause_is_refused_for_that_cause(settings):
    scenario = two_fields("1e-11 * (1e-8 * phi^2 + chi^2)", [12, 13], **settings)
    with pytest.raises(pm.ModelError, match="only pauses"):
        pm.compute(scenario)
    assert mended(scenario, 1).error < 1e-5


def test_a_later_stage_that_is_short_gets_a_warning():
    with pytest.warns(pm.AccuracyWarning, match="only pauses"):
        pm.compute(two_fields("1e-10 * (1e-12 * phi^2 + chi^2)", [3.5, 17.5]))


@pytest.mark.parametrize("rest", ["1e-9", "1e-8 * phi^2", "1e-9 + 1e-8 * phi^2"])
def test_a_constant_or_a_field_at_its_minimum_is_no_later_stage(rest):
    result = pm.compute(two_fields(f"1e-11 * ({rest} + chi^2)", [0, 17.5]))
    assert result.background.end == pytest.approx(55)


@pytest.mark.parametrize(
    "pivot",
    [
        {"efolds_after_start": 3},
        {"efolds_after_start": 0.5},
        {"phi_pivot": {"chi": 11.7}},
        {"efolds_before_end": 78},
        {"efolds_before_end": 100},
    ],
)
def test_advice_on_a_late_start_works_at_once(pivot):
    scenario = two_fields("2.9e-12 * (phi^2 + 25 * chi^2)", [13, 12], **pivot)
    with pytest.raises(pm.ModelError) as refusal:
        pm.compute(scenario)
    assert ("phi_start = " in str(refusal.value)) != ("efolds_after_start" in pivot)
    assert mended(scenario, 1).error < 1e-5
