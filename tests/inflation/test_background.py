import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import gamma, hankel1

import pyprimodal as pm

QUADRATIC = pm.Scenario.example("quadratic")
DBI = pm.Scenario.example("dbi")


def power_law(epsilon):
    return QUADRATIC.replace(
        potential="V0 * exp(-sqrt(2 * eps) * phi)",
        parameters={"V0": 1e-9, "eps": epsilon},
        phi_start=0.0,
        phi_pivot=30 * np.sqrt(2 * epsilon),
    )


@pytest.mark.parametrize("epsilon", [0.002, 0.05, 0.3])
def test_power_law_spectrum_is_exact(epsilon):
    scenario = power_law(epsilon)
    result = pm.compute(scenario, tol=1e-7)
    nu = 1.5 + epsilon / (1 - epsilon)
    hubble_squared = 1e-9 * np.exp(-60 * epsilon) / (3 - epsilon)
    factor = 2 ** (nu - 1.5) * gamma(nu) / gamma(1.5) * (1 - epsilon) ** (nu - 0.5)
    k = np.geomspace(scenario.k_min, scenario.k_max, 20)
    exact = factor**2 * hubble_squared / (8 * np.pi**2 * epsilon) * (k / 0.05) ** (3 - 2 * nu)
    np.testing.assert_allclose(result.power(k), exact, rtol=2e-8)
    assert result.n_s == pytest.approx(4 - 2 * nu, abs=1e-7)


def test_power_law_modes_are_hankel_functions():
    scenario, k = power_law(0.1), np.array([0.3, 0.001])
    modes = scenario.modes(k)
    state = scenario.background()(modes.N)
    tau = 1 / (0.9 * state.a * state.H)
    exact = np.sqrt(np.pi * tau / 0.8) / state.a * hankel1(1.5 + 1 / 9, np.outer(k, tau))
    exact *= np.abs(exact[:, -1:]) / exact[:, -1:]
    assert modes.zeta.count() > 300
    assert np.abs(modes.zeta / exact - 1).max() < 1e-6
    wronskian = 4 * state.a**3 * state.epsilon * state.H * (modes.zeta * modes.dzeta.conj()).imag
    assert np.abs(wronskian[:, modes.N < 3] - 1).max() < 1e-6


def test_the_start_is_on_the_attractor():
    state = power_law(0.05).background().samples
    assert np.abs(state.epsilon / 0.05 - 1).max() < 1e-8
    early, late = DBI.background(), DBI.replace(phi_start=0.42).background()
    assert late.samples.dphi[0] == pytest.approx(early(late.samples.N[0]).dphi, rel=1e-9)


def test_background_stepper_against_scipy():
    scenario = pm.Scenario.example("step_large").replace(dphi_start=-0.3)
    state = scenario.background().samples
    assert state.dphi[0] == pytest.approx(-0.3, rel=1e-9)

    def equation(_, y):
        step = np.tanh((15.55 - y[0]) / 0.01)
        log_slope = 2 / y[0] + 0.5 * (1 - step**2) / (1 - 0.005 * step)
        return y[1], -(3 - y[1] ** 2 / 2) * (y[1] + log_slope)

    options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-15, "max_step": 0.05}
    solved = solve_ivp(equation, state.N[[0, -1]], [18, state.dphi[0]], t_eval=state.N, **options)
    np.testing.assert_allclose([state.phi, state.dphi], solved.y, rtol=2e-9)


@pytest.mark.parametrize("name", ["dbi_resonant", "quartic_kinetic", "ultra_slow_roll"])
def test_slow_roll_parameters_are_the_derivatives_they_name(name):
    background = pm.Scenario.example(name).background()
    times, h = np.linspace(-4, 2, 50), 1e-5
    now, before, after = (background(times + shift) for shift in (0, -h, h))
    for slope, field in ((-now.epsilon, "H"), (now.eta, "epsilon"), (now.epsilon_s, "c_s")):
        difference = np.log(getattr(after, field) / getattr(before, field)) / (2 * h)
        np.testing.assert_allclose(slope, difference, atol=1e-9 + 1e-6 * np.abs(slope).max())
    pivot = background(0.0)
    assert pivot.a * pivot.H == pytest.approx(0.05 * pivot.c_s, rel=1e-11)


def test_dbi_typed_as_a_general_lagrangian():
    lagrangian = "(1 - sqrt(1 - 2*X*lam/phi^4)) * phi^4/lam - V0 * (1 - beta * phi^2 / 6)"
    general = DBI.replace(kind="general", lagrangian=lagrangian, potential=None, warp=None)
    # The two have different panels, and so different time grids, whose errors must not enter.
    assert pm.relative_difference(pm.compute(general, 1e-8), pm.compute(DBI, 1e-8)) < 1e-8


def test_efolds_before_end():
    background = QUADRATIC.replace(efolds_before_end=12, k_max=0.05).background()
    assert background(12.0).epsilon == pytest.approx(1, abs=1e-6)


def test_a_bump_narrower_than_the_steps_is_not_missed():
    bump = "m^2 * phi^2 / 2 * (1 + 1e-8 * exp(-((phi - 15.5) / 1e-5)^2))"
    state = QUADRATIC.replace(potential=bump).background().samples
    kick = 6 * 1e-3 * np.sqrt(2 / np.e) / (2 / 15.5)  # 6 times the relative change of the force
    assert np.ptp(state.eta[np.abs(state.phi - 15.5) < 0.01]) == pytest.approx(2 * kick, rel=0.01)


def general(lagrangian):
    return {"kind": "general", "potential": None, "lagrangian": lagrangian}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"potential": "-m^2 * phi^2"}, "negative"),
        ({"potential": "m^2 * sqrt(phi - 20)"}, "undefined"),
        ({"potential": "m^2"}, "no attractor"),
        ({"potential": "m^2 * exp(3 * phi)"}, "inflation needs"),
        ({"phi_start": 16.0}, r"\d\.\d e-folds are missing"),
        ({"phi_pivot": 19.0}, "never reaches"),
        ({"phi_pivot": 0.1}, "never reaches.*inflation ends"),
        ({"phi_pivot": 3.0}, "never freeze: inflation ends"),
        ({"efolds_before_end": 500}, "lasts only"),
        ({"dphi_start": 3.0}, "dphi_start"),
        ({"potential": "m^2 * (phi^2 - 30 * exp(-(phi - 16.5)^2 * 99))"}, "turns round"),
        ({"potential": "m^2 * (1 + (phi - 16)^2 / 20)"}, "slows to a stop"),
        ({"potential": "m^2 * phi^2 * (1 + 0.001 * heaviside(phi - 15.5))"}, "jumps"),
        (general("1e-6 * X^0.4 - m^2 * phi^2"), r"c_s\^2"),
        (general("-X - m^2 * phi^2"), "wrong sign"),
    ],
)
def test_models_that_do_not_inflate_as_needed(changes, message):
    with pytest.raises(pm.ModelError, match=message):
        pm.compute(QUADRATIC.replace(**changes))


def test_the_missing_efolds_are_what_it_takes():
    late = QUADRATIC.replace(phi_start=16.0)
    with pytest.raises(pm.ModelError) as caught:
        pm.compute(late)
    missing = float(str(caught.value).split(": ")[1].split()[0])
    pm.compute(late.replace(phi_start=np.sqrt(16.0**2 + 4 * (missing + 0.05))))
    with pytest.raises(pm.ModelError, match="too late"):
        pm.compute(late.replace(phi_start=np.sqrt(16.0**2 + 4 * (missing - 0.2))))


def canonical(potential, **settings):
    return pm.Scenario(potential=potential, k_min=1e-3, k_max=0.2, **settings)


def test_a_far_plateau_of_tanh_keeps_its_slope():
    start = {"phi_start": 0.0233, "efolds_before_end": 55}
    forms = "tanh(phi / sqrt(6e-6))^2", "(1 - sech(phi / sqrt(6e-6))^2)"
    first, second = (pm.compute(canonical(f"1e-16 * {form}", **start)) for form in forms)
    assert pm.relative_difference(first, second) < 1e-6
    assert first.n_s == pytest.approx(1 - 2 / 55, abs=2e-3)


@pytest.mark.parametrize("scale", [1e-52, 1e-85])
def test_fnl_does_not_depend_on_the_energy_scale(scale, computed):
    low = pm.compute(QUADRATIC.replace(m=np.sqrt(scale)))
    assert low.fnl(0.1, 0.08, 0.05) == pytest.approx(computed("quadratic").fnl(0.1, 0.08, 0.05))


def test_a_start_that_is_too_fast_to_inflate_joins_the_attractor(computed):
    fast = pm.compute(QUADRATIC.replace(phi_start=20, dphi_start=-2.4))
    assert fast.background.samples.epsilon[0] > 2.8
    assert pm.relative_difference(fast, computed("quadratic")) < 1e-5


def test_k_inflation_with_no_potential_takes_dphi_start():
    scenario = pm.Scenario(
        lagrangian="4000 / phi^2 * (X^2 - X)", phi_start=1, phi_pivot=2, k_min=1e-3, k_max=0.2
    )
    slope = scenario.background().samples.dphi[0]
    given = scenario.replace(dphi_start=0.999 * slope).background().samples
    assert given.dphi[[0, -1]] / given.phi[[0, -1]] == pytest.approx([0.999 * slope, slope])


def test_a_field_that_barely_moves_keeps_its_digits():
    far = canonical("1e-34 * (1 - 1e-10 * phi)", phi_start=1 - 15e-10, phi_pivot=1)
    near = canonical("1e-34 * (1 - 1e-10 * (phi + 1))", phi_start=-15e-10, phi_pivot=0)
    assert far.modes(0.05).power == pytest.approx(near.modes(0.05).power, rel=1e-9)


@pytest.mark.parametrize("lam", [1e17, *np.geomspace(2e16, 3e17, 5)])
def test_rounding_at_a_tiny_sound_speed_shows_in_the_error(lam):
    # Rounding is noise, which differs between releases of NumPy, so one model proves little.
    settings = {"phi_start": 3, "phi_pivot": 1, "k_min": 1e-3, "k_max": 0.2}
    settings["parameters"] = {"lam": lam}
    exact = pm.compute(pm.Scenario(potential="1e-9 * phi^2", warp="lam / phi^4", **settings), 1e-7)
    lagrangian = "(1 - sqrt(1 - 2 * X * lam / phi^4)) * phi^4 / lam - 1e-9 * phi^2"
    with pytest.warns(pm.AccuracyWarning, match="sound speed"):
        typed = pm.compute(pm.Scenario(lagrangian=lagrangian, **settings))
    assert pm.relative_difference(typed, exact) < typed.error
