"""Fields far heavier than H. The published ones are in test_pauses_and_ends.py."""

import math
from unittest import mock

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.inflation.several.course import follow_inflation
from pyprimodal.inflation.several.heavy import HeavyDynamics
from pyprimodal.inflation.several.winding import WindingDynamics
from validation.heavy_fields import followed_in_full, valley, valley_limit
from validation.published import published_scenario

SIDES = np.array([[0.05, 0.05, 0.05], [0.1, 0.05, 0.05], [0.1, 0.1, 0.04], [0.09, 0.07, 0.04]]).T
NARROW = {"k_pivot": 0.05, "k_min": 0.04, "k_max": 0.1}


def solved(result):
    return result._solution.dynamics


def assert_agree(result, other, tol):
    fnl, wanted = result.fnl(*SIDES), other.fnl(*SIDES)
    np.testing.assert_allclose(fnl, wanted, rtol=0, atol=tol * np.abs(wanted).max())
    np.testing.assert_allclose(result.power(SIDES), other.power(SIDES), rtol=tol)


def in_full(scenario, tol):
    with followed_in_full():
        return pm.compute(scenario, tol=tol)


def bent_valley(mass, angle, width, **settings):
    """A straight valley that bends through an angle at phi = 0, within a width in phi."""
    floor = f"{angle} * sqrt(phi^2 + {width}^2) / 2"
    start = -1.2
    return pm.Scenario(
        fields=["phi", "chi"],
        potential=f"1e-10 * (1 - 0.1 * phi + {mass**2 / 6} * (chi - {floor})^2)",
        **{
            "phi_start": [start, angle * math.hypot(start, width) / 2],
            "phi_pivot": {"phi": 0.0},
            "readout_efolds": 9.0,
            **NARROW,
            **settings,
        },
    )


def test_the_valley_tends_to_one_field_at_no_more_cost():
    work = []
    for mass in (80.0, 300.0, 1e4, 1e6):
        result = pm.compute(valley(mass))
        gap = np.abs(result.fnl(*SIDES) - pm.compute(valley_limit(mass)).fnl(*SIDES)).max()
        assert gap == pytest.approx(10 / mass**2, rel=0.5, abs=1e-5)
        work.append([len(solved(result).clock.edges), result.settings["samples"]])
    assert np.all(np.max(work, axis=0) < 2 * np.min(work, axis=0))


@pytest.mark.parametrize(
    "scenario",
    [valley(50.0).replace(**NARROW, readout_efolds=10.0), bent_valley(90, 1.0, 0.15)],
    ids=["steady turn", "gentle bend"],
)
def test_a_field_at_rest_keeps_all_its_effects(scenario):
    result, followed = pm.compute(scenario), in_full(scenario, 1e-5)
    assert isinstance(solved(result), HeavyDynamics)
    assert_agree(result, followed, 1e-5)
    found, wanted = (each.isocurvature_power(0.05) for each in (result, followed))
    assert found == pytest.approx(wanted, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "changes",
    [
        {"width": 0.002},
        {"phi_start": [-0.7, 0.036], "phi_pivot": None, "efolds_after_start": 9.0},
    ],
    ids=["sharp turn", "start off the floor"],
)
def test_a_real_oscillation_is_not_damped_away(changes):
    calm = {"mass": 60, "angle": 0.1, "width": 0.15}
    scenario = bent_valley(**{**calm, **changes})
    result = pm.compute(scenario, tol=1e-4)
    assert_agree(result, in_full(scenario, 1e-4), 1e-4)
    change = result.fnl(*SIDES) - pm.compute(bent_valley(**calm), tol=1e-4).fnl(*SIDES)
    assert np.abs(change).max() > 1e-2 * np.abs(result.fnl(*SIDES)).max()


def test_an_early_swing_is_followed_until_it_cannot_move_the_pivot():
    start = {"phi_start": [-3.5, 0.1755], "phi_pivot": None, "efolds_after_start": 35.0}
    scenario = bent_valley(120, 0.1, 0.15, **start)
    result = pm.compute(scenario)
    assert isinstance(solved(result), HeavyDynamics)
    assert_agree(result, in_full(scenario, 1e-5), 1e-5)


def test_a_heavy_field_may_become_light():
    mass_squared = "(0.3 + 6000 / (1 + exp(30 * (phi + 0.3))))"
    scenario = bent_valley(1, 0.0, 1.0).replace(
        potential=f"1e-10 * (1 - 0.1 * phi + {mass_squared} * (chi - 0.1 * phi^2)^2 / 6)",
        phi_start=[-1.2, 0.144],
    )
    result = pm.compute(scenario)
    assert_agree(result, in_full(scenario, 1e-5), 1e-5)
    assert result.isocurvature_power(0.05) > 1e-6 * result.power(0.05)


def test_a_mass_that_falls_past_another_is_followed():
    mass_squared = "(0.3 + 1e6 / (1 + exp(30 * (phi + 0.4))))"
    walls = f"{mass_squared} * (chi - 0.1 * phi^2)^2 + 1e4 * sigma^2"
    scenario = bent_valley(1, 0.0, 1.0).replace(
        fields=["phi", "chi", "sigma"],
        potential=f"1e-10 * (1 - 0.1 * phi + ({walls}) / 6)",
        phi_start=[-1.2, 0.144, 0.0],
    )
    assert not isinstance(scenario._setup.solve(scenario.k_min, scenario.k_max), HeavyDynamics)


@pytest.mark.parametrize(
    ("changes", "mend"),
    [
        ({"width": 2e-7}, "[Ss]mooth"),
        ({"phi_start": [-2.0, 0.05 * math.hypot(2, 0.15) + 1e-8]}, "valley's floor"),
    ],
    ids=["sharp turn", "start off the floor"],
)
def test_a_swing_that_is_too_fast_to_follow_is_refused(changes, mend):
    settings = {"mass": 1e6, "angle": 0.1, "width": 0.15, **changes}
    with pytest.raises(pm.ModelError, match=mend):
        pm.compute(bent_valley(**settings))


def quadratic_valley(mass_squared="1e10", factor="1", floor="0.01 * phi^2", **settings):
    """Inflation ends in it. The mass squared is about that over H^2 at the pivot, phi = 14.2."""
    return pm.Scenario(
        fields=["phi", "chi"],
        potential=f"2e-11 * (phi^2 * {factor} + 33 * {mass_squared} * (chi - {floor})^2)",
        **{"phi_start": [18.0, 3.24], "phi_pivot": {"phi": 14.2}, **NARROW, **settings},
    )


def floor_alone():
    """The one field that is left of `quadratic_valley`."""
    lagrangian = "(1 + (0.02 * phi)^2) * X - 2e-11 * phi^2"
    return pm.Scenario(lagrangian=lagrangian, phi_start=18.0, phi_pivot=14.2, **NARROW)


def test_a_wall_that_turns_at_the_readout_leaves_no_oscillation_in_the_legs():
    scenario = quadratic_valley("2e4", readout_efolds=12.0)
    assert_agree(pm.compute(scenario, tol=3e-7), in_full(scenario, 3e-7), 1e-6)


def test_a_steep_valley_that_bends_a_little_takes_few_panels_and_freezes():
    result = pm.compute(quadratic_valley("3e9"), tol=1e-4)
    assert len(solved(result).clock.edges) < 80
    assert solved(result).readout_time < 15
    assert_agree(result, pm.compute(floor_alone()), 1e-4)


@pytest.mark.parametrize("place", [17.8, 5.0], ids=["before", "after"])
def test_a_kink_that_no_mode_feels_costs_nothing(place):
    factor, smooth = (f"(1 + 0.01 * {f}(phi - {place}))" for f in ("abs", "-" * (place > 14.2)))
    scenario = quadratic_valley(factor=factor, floor="0", phi_start=[18.0, 0.0])
    alone = floor_alone().replace(lagrangian=f"X - 2e-11 * phi^2 * {smooth}")
    assert_agree(pm.compute(scenario), pm.compute(alone), 1e-5)


@pytest.mark.parametrize(
    "scenario",
    [bent_valley(1e4, 0.1, 1e-5), quadratic_valley("(6 + 1e8 / (1 + exp(5 * (phi - 10))))")],
    ids=["sharp turn", "heavy only later"],
)
def test_a_long_wait_is_refused_before_the_path_is_followed_twice(scenario, monkeypatch):
    followed = mock.Mock(wraps=follow_inflation)
    for module in ("removals", "setup"):
        monkeypatch.setattr(f"pyprimodal.inflation.several.{module}.follow_inflation", followed)
    with pytest.raises(pm.ModelError, match="through every swing"):
        pm.compute(scenario)
    assert followed.call_count == 1


@pytest.mark.parametrize("kind", [HeavyDynamics, WindingDynamics])
def test_all_that_a_result_offers(kind, tmp_path):
    scenario = valley(1e4) if kind is HeavyDynamics else published_scenario("helix")
    result = pm.compute(scenario.replace(**NARROW, readout_efolds=12.0), tol=1e-4)
    assert isinstance(solved(result), kind)
    assert "on the attractor" in result.summary()
    result.save(tmp_path / "heavy.npz")
    stored = pm.load(tmp_path / "heavy.npz")
    assert_agree(stored, result, 1e-12)
    assert stored.isocurvature_power(0.05) == result.isocurvature_power(0.05) > 0
    assert stored.narrowed(0.045, 0.06).fnl(*SIDES[:, 0]) == pytest.approx(
        result.fnl(*SIDES[:, 0]), rel=1e-4
    )
    parts = sum(part.shape(*SIDES) for part in stored.contributions().values())
    np.testing.assert_allclose(parts, result.shape(*SIDES), rtol=1e-3)
    sound_speed = 0.5 if kind is HeavyDynamics else 1.0
    epsilon = result.background(0.0).epsilon
    assert result.tensor_to_scalar == pytest.approx(16 * epsilon * sound_speed, rel=0.01)


def test_the_helix_is_the_same_at_two_tolerances_and_in_polar_coordinates():
    scenario = published_scenario("helix").replace(**NARROW, readout_efolds=20.0)
    result = pm.compute(scenario, tol=1e-4)
    assert isinstance(solved(result), WindingDynamics)
    assert_agree(result, pm.compute(scenario, tol=2e-5), 1e-4)

    x, y, z = scenario.phi_start
    well = "(A^2 + r^2 - 2 * A * r * cos(u)) / (2 * s^2)"
    polar = scenario.replace(
        fields=["r", "u", "z"],  # u is the angle less z / f
        potential=f"l^4 * (exp(z / R) + D * (1 - exp(-{well})))",
        metric=[["1", "0", "0"], ["0", "r^2", "r^2 / f"], ["0", "r^2 / f", "1 + r^2 / f^2"]],
        phi_start=[math.hypot(x, y), math.remainder(math.atan2(y, x) - z / 4e-4, 2 * math.pi), z],
    )
    assert_agree(result, pm.compute(polar, tol=1e-4), 1e-4)
