"""Models that are given by functions of N."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import pyprimodal as pm
from validation.heavy_fields import followed_in_full
from validation.reference import HISTORY_CASES, reference_table, tolerance_met
from validation.trials import error_against

RANGE = {"k_min": 0.01, "k_max": 0.1}
SIDES = np.array([[0.05, 0.05, 0.05], [0.1, 0.05, 0.05], [0.1, 0.1, 0.01], [0.09, 0.07, 0.04]]).T


def history(readout=None, scales=RANGE, **keys):
    keys = {"H": 1e-5, "epsilon": 0.01, **keys}
    return pm.Scenario(history=keys, readout_efolds=readout, **scales)


def assert_agree(scenario, other, tol=1e-5):
    result, wanted = (pm.compute(each, tol=tol) for each in (scenario, other))
    fnl = wanted.fnl(*SIDES)
    np.testing.assert_allclose(result.fnl(*SIDES), fnl, rtol=0, atol=tol * np.abs(fnl).max())
    np.testing.assert_allclose(result.power(SIDES), wanted.power(SIDES), rtol=tol)
    return result, wanted


@pytest.mark.parametrize("case", HISTORY_CASES)
def test_the_reference_tables(case):
    assert tolerance_met(pm.compute(pm.Scenario.example(case)), reference_table(case)) < 1e-5


def test_one_field_agrees_with_its_potential():
    """H = h phi solves this potential exactly, with phi^2 falling by 4 in an e-fold."""
    potential = pm.Scenario(
        potential="1e-12 * (3 * phi^2 - 2)", phi_start=18.0, phi_pivot=15.0, **RANGE
    )
    result, wanted = assert_agree(history(H=15e-6, epsilon="2 / (225 - 4 * N)"), potential)
    assert result.background.end == pytest.approx(wanted.background.end, abs=0.01)
    assert result.tensor_power(0.05) == pytest.approx(wanted.tensor_power(0.05), rel=1e-5, abs=0)


@pytest.mark.parametrize("mass_squared", [0.3, 20.0, 1e7])
def test_two_fields_agree_with_their_potential(mass_squared):
    """The same along a circle of latitude r = rho, on a sphere of radius L."""
    radius, rho, start = 0.5, 0.1, 1.2
    f, slope = radius * math.sin(rho / radius), math.cos(rho / radius)
    third = -24 * slope**3 / f**5 - 16 * slope / (radius**2 * f**3)  # of 1 / f^2
    theta = f"(sqrt(225 - 4 * N) / {f})"
    potential = pm.Scenario(
        fields=["r", "theta"],
        potential=(
            f"{(1e-6 * f) ** 2} * (theta^2 * (3 + {mass_squared / 2} * (r - {rho})^2) "
            f"- 2 / ({radius} * sin(r / {radius}))^2)"
        ),
        metric=["1", f"({radius} * sin(r / {radius}))^2"],
        phi_start=[rho, 15 * start / f],
        dphi_start=[0.0, -2 / (15 * start * f)],
        phi_pivot={"theta": 15 / f},
        readout_efolds=15.0,
        **RANGE,
    )
    same = history(
        15.0,
        H=15e-6,
        epsilon="2 / (225 - 4 * N)",
        turn_rate=f"{2 * slope / f**2} / {theta}",
        mass_squared=mass_squared,
        cubic=f"{2 * third} / {theta}^2",
        curvature=2 / radius**2,
    )
    result, _ = assert_agree(same, potential)
    assert result.background(1.0).masses_squared[0] == pytest.approx(mass_squared, rel=1e-9)


def test_eta_gives_the_same_as_its_integral():
    bump = {"epsilon": "0.01 * exp(0.02 * N + 0.1 * tanh(2 * N))"}
    turn = {"turn_rate": "10 * epsilon + eta", "mass_squared": "(2e-5 / H)^2"}
    for more in ({}, turn):
        by_eta = history(14.0, eta="0.02 + 0.2 / cosh(2 * N)^2", **more)
        assert_agree(by_eta, history(14.0, **bump, **more))


def test_h_may_be_a_formula_of_the_other_keys_at_the_pivot():
    scenario = history(H="sqrt(8 * pi^2 * 2e-9 * epsilon)", epsilon="1e-4 * exp(N / 1e3)")
    assert pm.compute(scenario).A_s == pytest.approx(2e-9, rel=2e-3)


def test_a_power_law_has_its_exact_spectrum_and_one_shape():
    epsilon, sound = 0.02, 0.5
    scenario = history(epsilon=epsilon, c_s=sound, lambda_over_sigma=0)
    nu = 1.5 + epsilon / (1 - epsilon)
    hankel = (2 * (1 - epsilon)) ** (nu - 0.5) / 2 * math.gamma(nu) / math.gamma(1.5)
    exact = hankel**2 * 1e-10 / (8 * np.pi**2 * epsilon * sound) * (SIDES / 0.05) ** (3 - 2 * nu)
    local, equilateral = (
        pm.compute(scenario, tol=1e-6, hamiltonian=form) for form in ("local", "equilateral")
    )
    np.testing.assert_allclose(local.power(SIDES), exact, rtol=1e-6)
    np.testing.assert_allclose(local.shape(*SIDES), equilateral.shape(*SIDES), rtol=1e-5)


def test_slow_roll_tends_to_maldacenas_shape():
    result = pm.compute(history(H=1e-7, epsilon=1e-4, eta=2e-4))
    template = pm.templates.maldacena(1e-4, 2e-4, result.A_s)
    np.testing.assert_allclose(result.shape(*SIDES), template(*SIDES), rtol=2e-3)


def test_dbi_has_its_equilateral_shape():
    dbi = {"c_s": 0.05, "lambda_over_sigma": "(1 / c_s^2 - 1) / 2"}
    result = pm.compute(history(H=1e-8, epsilon=1e-6, **dbi))
    template = pm.templates.dbi(0.05, result.A_s)
    np.testing.assert_allclose(result.shape(*SIDES), template(*SIDES), rtol=1e-4)


def test_pure_ultra_slow_roll_has_a_local_fnl_of_five_halves():
    scenario = history(9.0, H=1e-32, epsilon=1e-28, eta=-6)
    np.testing.assert_allclose(pm.compute(scenario).fnl(*SIDES), 2.5, rtol=1e-5)
    with pytest.raises(pm.ModelError, match="readout_efolds"):
        pm.compute(scenario.replace(readout_efolds=None))


def test_the_collider_rings_at_its_mass():
    scenario = pm.Scenario.example("collider").replace(eps0=1e-5, H0=1e-6, eta0=0.0, k_min=2e-5)
    ratio = np.geomspace(1e-4, 1e-2, 60)
    signal = pm.compute(scenario, tol=1e-6).fnl(0.2, 0.2, 0.2 * ratio) / ratio**1.5

    def misfit(mu):
        waves = [np.cos(mu * np.log(ratio)), np.sin(mu * np.log(ratio)), ratio**0.5, ratio**-1.5]
        return np.linalg.lstsq(np.transpose(waves), signal)[1][0]

    assert minimize_scalar(misfit, bounds=(1.5, 2.5)).x == pytest.approx(2.0, abs=1e-3)


@pytest.mark.parametrize("when", [0.0, -0.3])
def test_a_jump_of_eta_is_the_limit_of_smooth_steps(when):
    def fnl(step):
        eta = f"0.02 - 0.5 * ({step.format(when)} - {step.format(when + 1)})"
        return pm.compute(history(eta=eta), tol=1e-5).fnl(*SIDES)

    wide, narrow = (fnl(f"(1 + tanh((N - {{}}) / {width})) / 2") for width in (2e-3, 1e-3))
    np.testing.assert_allclose(fnl("heaviside(N - {})"), (4 * narrow - wide) / 3, atol=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"turn_rate": "0.5", "mass_squared": "4 + 3 * {}"},
        {"turn_rate": "0.5", "mass_squared": "4", "cubic": "30 * {}"},
        {"turn_rate": "0.5", "mass_squared": "4", "curvature": "30 * (N - 0.3) * {} / (1 + N^2)"},
        {"lambda_over_sigma": "{}"},
        {"lambda_over_sigma": "0", "c_s": "0.9 - 0.1 * tanh(N - 0.3) * {}"},
    ],
)
def test_other_jumps_and_kinks_are_the_limit_of_smooth_steps(keys):
    def fnl(step):
        scenario = history(14.0, **{key: formula.format(step) for key, formula in keys.items()})
        return pm.compute(scenario, tol=1e-5).fnl(*SIDES)

    wide, narrow = (fnl(f"(1 + tanh((N - 0.3) / {width})) / 2") for width in (2e-3, 1e-3))
    np.testing.assert_allclose(fnl("heaviside(N - 0.3)"), (4 * narrow - wide) / 3, atol=1e-6)


def test_a_heavy_mass_is_the_same_followed_in_full_and_tends_to_a_sound_speed():
    def turning(mass):
        turn = mass * math.sqrt(3 / 16)  # for c_s = 1/2
        return history(12.0, turn_rate=turn, mass_squared=mass**2)

    fnl = pm.compute(turning(50.0)).fnl(*SIDES)
    with followed_in_full():
        np.testing.assert_allclose(pm.compute(turning(50.0)).fnl(*SIDES), fnl, atol=1e-5)
    limit = history(scales={**RANGE, "k_pivot": 0.1}, c_s=0.5, lambda_over_sigma=15 / 16)
    assert_agree(turning(1e5), limit)


def test_an_unstable_path_is_not_lost():
    result = pm.compute(history(10.0, H=1e-9, turn_rate=0.01, mass_squared=-4), tol=1e-4)
    assert result.background(9.0).phi[1] == pytest.approx(0.0, abs=1e-12)
    assert result.isocurvature_power(0.05) > 1e3 * result.power(0.05)


def test_a_late_pause_still_adds_to_a_small_shape():
    """Zeta moves by 5e-8 in the pause, but the couplings are 1e6 times those at the crossing."""
    scenario = history(epsilon="1e-5 + 1.31 * exp(-(N - 15)^2 / 0.3)")
    result = pm.compute(scenario)
    assert error_against(result, scenario._setup.solve(0.01, 0.1), 0).error < 1e-5
    with pytest.warns(pm.AccuracyWarning, match="epsilon peaks"):
        two_fields = pm.compute(scenario.replace(turn_rate=0, mass_squared=4))
    np.testing.assert_allclose(two_fields.fnl(*SIDES), result.fnl(*SIDES), rtol=two_fields.error)


@pytest.mark.parametrize("more", [{}, {"turn_rate": 0.5, "mass_squared": 4}])
def test_a_sudden_end_long_after_zeta_has_frozen_changes_nothing(more):
    assert_agree(history(epsilon="0.01 + 1.5 * heaviside(N - 50.3)", **more), history(**more))


@pytest.mark.parametrize(
    ("keys", "is_long"),
    [
        ({"eta": "-3 * (tanh(N - 30) - tanh(N - 65)) + 1e-7 * sin(60 * N)"}, True),
        ({"eta": "1e-7 * sin(60 * N)"}, False),
        ({"eta": "1e-7 * sin(60 * N)", "turn_rate": "exp(-(N - 40)^2)", "mass_squared": 0}, True),
        ({"eta": "1e-7 * sin(60 * N)", "turn_rate": "exp(-(N - 40)^2)", "mass_squared": 4}, False),
    ],
)
def test_a_fast_oscillation_does_not_hide_what_wakes_zeta_later(keys, is_long):
    table, _ = history(**keys)._setup.course(0.01, 0.1, is_flat="turn_rate" in keys)
    assert (table.edges[-1] > 70) == is_long


def test_a_smooth_step_deep_before_k_min_is_not_felt():
    assert_agree(history(eta="0.01 * tanh((N + 20) / 0.01)"), history(eta=0.01))


def test_a_formula_that_cancels_to_zero_long_after_freezing():
    assert_agree(
        history(epsilon="1e-3 * (1 - tanh(N / 2))"), history(epsilon="2e-3 / (1 + exp(N))")
    )


def test_a_pause_is_no_end():
    result = pm.compute(history(epsilon="0.01 + 1.5 * exp(-(N - 20)^2) + exp(N - 50)"))
    assert result.background.end == pytest.approx(50 + math.log(0.99))
    width = math.sqrt(math.log(1.5 / 0.99))
    assert result.background.pauses == (pytest.approx((20 - width, 20 + width)),)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"epsilon": "0.01 * (1 - N / 5)"}, "epsilon is not above zero at N = 5"),
        ({"epsilon": "0.01 * (1 + N / 3)"}, "epsilon is not above zero at N = -3"),
        ({"epsilon": "1e-5 * (N - 2.3)^2"}, "epsilon is not above zero at N = 2.3"),
        ({"epsilon": -0.01}, "epsilon is not above zero at N = 0"),
        ({"epsilon": 2}, "epsilon is 2 at N = 0"),
        ({"H": -1}, "H is not finite and above zero at N = 0"),
        ({"c_s": "0.5 - N / 8", "lambda_over_sigma": 0}, "c_s is not above zero at N = 4"),
        ({"lambda_over_sigma": "log(3 - N)"}, "lambda_over_sigma is not finite at N = 3"),
        ({"eta": "1 / (N - 1.3)^2 / 1e9"}, "at N = 1.3"),
        ({"epsilon": "0.01 * exp(N)"}, r"epsilon reaches 1\) at N = 4.61"),
        ({"epsilon": "0.01 + 0.01 * heaviside(N - 1)"}, "epsilon jumps at N = 1.*tanh"),
        ({"c_s": "0.6 + sign(N) / 9", "lambda_over_sigma": 0}, "c_s jumps at N = 0.*tanh"),
        ({"turn_rate": "heaviside(N - 1)", "mass_squared": 9}, "turn_rate jumps at N = 1.*tanh"),
        ({"turn_rate": "heaviside(N - 40)", "mass_squared": 0}, "turn_rate jumps at N = 40"),
        ({"eta": "1e10 * exp(-((N - 0.37) / 1e-11)^2)"}, "too narrow a spike at N = 0.37"),
        ({"eta": "0.1 * heaviside(N + 25)"}, "eta has a jump or a kink at N = -25.*tanh"),
        ({"eta": "max(0, 1 - abs(N + 11))"}, "eta has a jump or a kink at N = -12"),
        ({"eta": "heaviside(-25 - N) / 9 + sin(60 * N) / 1e4"}, "or a kink at N = -25"),
        ({"eta": "-6 * heaviside(N - 3)"}, "epsilon is below 1e-100.*readout_efolds"),
        ({"c_s": "exp(N)", "lambda_over_sigma": 0}, "does not start deep inside"),
        ({"turn_rate": 0.1, "mass_squared": 0}, "never freezes.*readout_efolds"),
    ],
)
def test_a_history_that_fails_is_refused_with_the_key_and_the_time(keys, message):
    with pytest.raises(pm.ModelError, match=message):
        pm.compute(history(**keys))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"c_s": 0.5}, "needs lambda_over_sigma"),
        ({"turn_rate": 1}, "needs mass_squared"),
        ({"cubic": 1}, "needs turn_rate"),
        ({"turn_rate": 1, "mass_squared": 1, "c_s": 1}, "both turn_rate and c_s"),
        ({"c_s": "lambda_over_sigma", "lambda_over_sigma": "c_s"}, "circle: "),
        ({"eta": "2 * epsilon"}, "circle: "),
        ({"H": "1e-5 * exp(-N / 100)"}, "H cannot depend on N"),
        ({"eta": 0.1, "epsilon": "exp(N)"}, "Leave out eta"),
        ({"epsilom": 1}, "epsilon"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, message):
    with pytest.raises(pm.InputError, match=message):
        history(**keys)
