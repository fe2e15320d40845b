"""Kinks, cusps and jumps in the formulas, and angles that wind."""

import re

import numpy as np
import pytest

import pyprimodal as pm

SIDES = np.array([[0.05, 0.05, 0.05], [0.1, 0.06, 0.05], [0.2, 0.2, 0.01], [0.04, 0.02, 0.02]]).T
RANGE = {"k_min": 0.005, "k_max": 0.2}
TIMES = {"efolds_after_start": 14.5, "readout_efolds": 12}


def one_field(kinked, **more):
    potential = f"2.5e-11 * (1 - 0.01 * phi + {kinked})"
    return pm.Scenario(potential=potential, phi_start=-0.14, **RANGE, **more)


def two_fields(terms, start=(-0.14, 0), **more):
    potential = f"2.5e-11 * (1 - 0.01 * phi + {terms})"
    settings = {**RANGE, **TIMES, **more}
    return pm.Scenario(fields=["phi", "chi"], potential=potential, phi_start=start, **settings)


def observed(scenario):
    result = pm.compute(scenario)
    return np.array([result.fnl(*SIDES), result.power(SIDES[0]) / 1e-9])


def assert_close(found, truth, tol):
    assert np.all(np.abs(found - truth) <= tol * np.abs(truth).max(axis=1, keepdims=True))


@pytest.mark.parametrize(
    "kinked",
    [
        "0.003 * max(phi, 0)",
        "0.05 * max(phi, 0)^2",
        "0.002 * sqrt(phi^2) * (1 + 3 * phi)",
        "0.002 * (phi^2)^0.5 + 0.001 * min(2 * phi, 0) - 0.002 * max(phi - 0.01, 0)",
    ],
)
def test_the_flat_gauge_agrees_with_the_comoving_one(kinked):
    truth = observed(one_field(kinked, efolds_after_start=14.5))
    assert_close(observed(one_field(kinked, **TIMES)), truth, 2e-5)
    assert_close(observed(two_fields(f"{kinked} + chi^2 / 2")), truth, 2e-5)


def test_a_change_of_slope_has_its_known_values():
    result = pm.compute(two_fields("0.003 * max(phi, 0) + chi^2 / 2"))
    assert result.A_s == pytest.approx(2.05249e-9, rel=1e-5)
    assert result.fnl(0.05, 0.05, 0.05) == pytest.approx(-1.42035, rel=1e-5)


@pytest.mark.parametrize(
    ("sharp", "smooth", "start"),
    [
        # The kink is curved and oblique to the path, and its strength varies along it.
        (
            "0.003 * (1 + 5 * chi) * max(G, 0) + 0.004 * chi",
            "0.003 * (1 + 5 * chi) * G * (1 + tanh(G / w)) / 2 + 0.004 * chi",
            (-0.14, 0.06),
        ),
        # A turn, and a mass, that are switched on.
        ("0.2 * chi * max(phi, 0)", "0.2 * chi * phi * (1 + tanh(phi / w)) / 2", (-0.14, 0)),
    ],
)
def test_a_kink_is_the_limit_of_smooth_forms(sharp, smooth, start):
    def scenario(terms, **more):
        return two_fields(terms.replace("G", "(phi + 0.5 * chi + 8 * chi^2)"), start, **more)

    wide, narrow = (observed(scenario(smooth, parameters={"w": w})) for w in (4e-6, 2e-6))
    assert_close(observed(scenario(sharp)), 2 * narrow - wide, 1e-4)


def test_a_kink_does_not_depend_on_the_coordinates():
    terms = "0.003 * max(phi + chi, 0) + 0.004 * chi"
    truth = observed(two_fields(terms, (-0.14, 0.056), dphi_start=[0.01, 0]))
    sheared = two_fields(
        terms.replace("chi", "(chi + 2 * phi^2)"),
        (-0.14, 0.056 - 2 * 0.14**2),
        dphi_start=[0.01, 0.0056],
        metric=[["1 + 16 * phi^2", "4 * phi"], ["4 * phi", 1]],
    )
    assert_close(observed(sheared), truth, 2e-5)


def clock(step, **more):
    return pm.Scenario(
        fields=["th", "s"],
        potential="5.2e-13 * (1 - 0.0189 * th^2 / 2 + 54 * s^2)",
        metric=[f"(1 + 400 * {step} * s)^2", 1],
        phi_start=[0.056, 0],
        efolds_after_start=16,
        readout_efolds=20,
        **RANGE,
        **more,
    )


def advised_width(scenario, cause):
    with pytest.raises(pm.ModelError, match=cause) as refusal:
        pm.compute(scenario)
    return {"w": float(re.search(r"with w = (\S+) or so", str(refusal.value))[1])}


def test_a_jump_in_the_metric_is_refused_with_a_smooth_form_that_works():
    width = advised_width(clock("heaviside(th - 0.0755)"), "metric .* jump .* th = 0.0755")
    result = pm.compute(clock("(1 + tanh((th - 0.0755) / w)) / 2", parameters=width), tol=1e-4)
    assert result.fnl(0.05, 0.05, 0.05) == pytest.approx(0.01426, rel=0.03)


def test_a_cusp_is_refused_with_a_smooth_form_that_works():
    def scenario(size, **more):
        potential = f"1e-10 * (abs(phi)^1.5 + 2 * {size}^1.5)"
        return pm.Scenario(
            fields=["phi", "chi"],
            potential=potential,
            phi_start=[11, 11],
            efolds_before_end=55,
            **more,
        )

    width = advised_width(scenario("abs(chi)"), "cusp.* phi = 3.1")
    smooth = scenario("sqrt(chi^2 + w^2)", parameters=width, readout_efolds=54.5)
    assert pm.compute(smooth, tol=1e-4).fnl(0.05, 0.05, 0.05) == pytest.approx(0.01845, rel=0.03)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("0.01 * chi * heaviside(phi)", "jumps just beside the path"),
        ("0.01 * max(phi, 0)^2.5", "cusp"),
        ("abs(chi)^2", "runs along a kink"),
        ("max(chi, 0)^3", "runs along a kink"),
        ("1e-6 * heaviside(phi)", "Energy is not conserved"),
        ("0.001 * sqrt(phi * phi)", "kink|not finite"),
    ],
)
def test_what_is_worse_than_a_kink_is_refused(terms, cause):
    with pytest.raises(pm.ModelError, match=cause):
        pm.compute(two_fields(f"chi^2 / 2 + {terms}"))


def test_a_switch_that_is_smooth_enough_changes_nothing():
    truth = observed(two_fields("chi^2 / 2 + chi^4"))
    assert_close(observed(two_fields("chi^2 / 2 + abs(chi)^4")), truth, 1e-6)
    metric = [1, "1 + max(phi, 0)^4"]
    assert_close(observed(two_fields("chi^2 / 2 + chi^4", metric=metric)), truth, 1e-5)


def test_a_jump_in_the_sound_speed_is_refused():
    lagrangian = "X + 1e9 * max(X - 1.5e-11, 0)^2 - 1.8e-11 * phi^2 * (1 + 0.01 * phi)"
    scenario = pm.Scenario(kind="general", lagrangian=lagrangian, phi_start=17, phi_pivot=14)
    with pytest.raises(pm.ModelError, match="sound speed jumps"):
        pm.compute(scenario)


@pytest.mark.parametrize("coupling", [None, "1 + 0.01 * R^2"])
def test_an_angle_is_continued_past_its_cut(coupling):
    """The path winds twice round a valley, in Cartesian fields and in polar ones."""

    def scenario(radius, angle, **more):
        potential = f"1e-10 * (1 - 0.004 * {angle} + 30 * ({radius} - 0.1)^2)"
        given = coupling and coupling.replace("R", radius)
        settings = {"efolds_after_start": 14, "readout_efolds": 20, "dphi_start": [0, 0]}
        return pm.Scenario(potential=potential, coupling=given, **RANGE, **settings, **more)

    polar = scenario("r", "t", fields=["r", "t"], metric=[1, "r^2"], phi_start=[0.1, 1])
    start = [0.1 * np.cos(1), 0.1 * np.sin(1)]
    cartesian = scenario("sqrt(x^2 + y^2)", "atan2(y, x)", fields=["x", "y"], phi_start=start)
    assert polar.background().samples.phi[1, -1] > 4 * np.pi
    assert_close(observed(cartesian), observed(polar), 2e-5)


def test_advice_follows_an_angle_past_its_cut():
    """The slope grows with the angle, so the wrong branch would advise another start."""
    scenario = pm.Scenario(
        fields=["x", "y"],
        potential="1e-12 * (atan2(y, x)^2 + 300 * (sqrt(x^2 + y^2) - 5)^2)",
        phi_start=[5 * np.cos(3.05), 5 * np.sin(3.05)],
        efolds_before_end=55,
    )
    with pytest.raises(pm.ModelError, match="try phi_start") as refusal:
        pm.compute(scenario)
    x, y = map(float, re.search(r"phi_start = \[(\S+), (\S+)\]", str(refusal.value)).groups())
    assert 3.2 < np.arctan2(y, x) % (2 * np.pi) < 3.5
