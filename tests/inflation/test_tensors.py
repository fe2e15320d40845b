from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import gamma

import pyprimodal as pm


def power_law(epsilon, **changes):
    slope = np.sqrt(2 * epsilon)
    settings = {"phi_start": 0.0, "phi_pivot": 22 * slope, "k_min": 1e-3, "k_max": 0.2, **changes}
    return pm.Scenario(potential=f"1e-10 * exp(-{slope} * phi)", **settings)


def by_scipy(background, k, depth):
    """P_T from the second-order equation, started in the adiabatic vacuum at k = depth a H."""
    samples = background.samples
    first, last = np.interp(np.log([k / depth, k * 1e5]), np.log(samples.a * samples.H), samples.N)

    def rise(N, h):
        state = background(N)
        return [h[1], (state.epsilon - 3) * h[1] - (k / (state.a * state.H)) ** 2 * h[0]]

    start = background(first)
    y = k / (start.a * start.H)
    frequency = np.sqrt(y**2 - 2 + start.epsilon)
    h = solve_ivp(rise, (first, last), [1, -1 - 1j * frequency], "DOP853", rtol=1e-10, atol=1e-12)
    return 2 * (k / start.a / np.pi) ** 2 * y / frequency * abs(h.y[0, -1]) ** 2


@pytest.mark.parametrize("epsilon", [0.002, 0.05, 0.3])
def test_power_law_inflation(epsilon):
    result = pm.compute(power_law(epsilon))
    assert result.tensor_to_scalar == pytest.approx(16 * epsilon, rel=1e-6)
    k, nu = np.geomspace(result.k_min, result.k_max, 30), 0.5 + 1 / (1 - epsilon)
    factor = 2 ** (nu - 1.5) * gamma(nu) / gamma(1.5) * (1 - epsilon) ** (nu - 0.5)
    exact = 2 * (factor * result.background(0.0).H / np.pi) ** 2 * (k / 0.05) ** (3 - 2 * nu)
    assert result.tensor_power(k) == pytest.approx(exact, rel=1e-6, abs=0)


def test_dbi_follows_slow_roll(dbi):
    pivot = dbi.background(0.0)
    corrections = abs(pivot.eta) + abs(pivot.epsilon_s) + pivot.epsilon
    assert dbi.tensor_to_scalar == pytest.approx(16 * pivot.epsilon * pivot.c_s, rel=corrections)


@pytest.mark.parametrize("name", ["step_large", "resonant", "dbi"])
def test_against_scipy(computed, name):
    result = computed(name)
    for k in (0.004, 0.03, 0.2):
        expected = by_scipy(result.background, k, depth=300)
        assert result.tensor_power(k) == pytest.approx(expected, rel=1e-6, abs=0)


def test_tensors_that_leave_the_horizon_too_late():
    scenario = pm.Scenario(
        potential="1e-6 * phi^2",
        warp="1e12",
        phi_start=0.5,
        efolds_before_end=7.5,
        k_min=1e-5,
        k_max=0.05,
    )
    result = pm.compute(scenario, tol=1e-4)
    assert result.c_s < 1e-2
    assert result.tensor_power(1e-5) > 0
    with pytest.warns(pm.AccuracyWarning, match="before these modes have frozen"):
        result.tensor_power(5e-4)
    with pytest.raises(pm.ModelError, match="never freezes"):
        _ = result.tensor_to_scalar
    assert "r                 unknown       The tensor mode" in result.summary()


def test_shapes_and_bad_wavenumbers(dbi):
    assert dbi.tensor_power([[0.001], [0.1]]).shape == (2, 1)
    assert dbi.tensor_power([]).shape == (0,)
    assert isinstance(dbi.tensor_power(0.1), float)
    with pytest.raises(pm.InputError, match="outside the computed range"):
        dbi.tensor_power(1.0)


def test_a_stored_result_has_tensors_and_a_running():
    stored = pm.load(Path(__file__).parents[1] / "data/format1/result.npz")
    fresh = pm.compute(stored.scenario)
    assert stored.tensor_to_scalar == pytest.approx(fresh.tensor_to_scalar, rel=1e-3)
    assert stored.running == pytest.approx(fresh.running, rel=1e-3)
