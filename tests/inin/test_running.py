import numpy as np
import pytest

import pyprimodal as pm


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize("k_range", [(1e-3, 0.2), (0.05, 0.06), (1e-4, 0.01)])
def test_a_power_law_does_not_run(tol, k_range):
    k_min, k_max = k_range
    scenario = pm.Scenario(
        potential="1e-10 * exp(-0.3 * phi)", phi_start=0.0, phi_pivot=6.0, k_min=k_min, k_max=k_max
    )
    assert abs(pm.compute(scenario, tol).running) < 1e-2 * tol


def test_a_quadratic_potential_far_from_its_end():
    """P grows as the square of the e-folds left, N = phi^2 / 4, up to corrections in 1 / N."""
    scenario = pm.Scenario(
        potential="1e-14 * phi^2", phi_start=61.0, phi_pivot=60.0, k_min=1e-3, k_max=0.2
    )
    assert pm.compute(scenario).running == pytest.approx(-2 / 900**2, rel=5e-3)


def test_the_ringing_of_a_kink():
    """Starobinsky, JETP Lett. 55, 489 (1992): the slope of a linear potential jumps at k = 1."""
    ratio, slope = 0.5, 1e-3
    potential = f"1e-14 * (1 + {slope} * (phi + {1 - ratio} * max(-phi, 0)))"

    def log_power(k):
        jump = 1.5j * (ratio - 1) / k**3
        kept, mixed = 1 - jump * (1 + k**2), jump * (1 + 1j * k) ** 2 * np.exp(-2j * k)
        return np.log(abs(kept + mixed) ** 2)

    for k in (0.7, 3.0, 8.0):
        scenario = pm.Scenario(
            potential=potential, phi_start=12 * slope, phi_pivot=0.0, k_pivot=1, k_min=k, k_max=9
        )
        below, at, above = log_power(k * np.exp([-1e-4, 0, 1e-4]))
        result = pm.compute(scenario.replace(k_min=k / 2, k_max=k) if k < 1 else scenario)
        assert result.k_ref == k
        assert result.running == pytest.approx((below - 2 * at + above) / 1e-8, rel=1e-3)


@pytest.mark.parametrize("name", ["step_small", "resonant_fast", "dbi"])
def test_a_loose_result_has_the_curvature_of_a_tight_spectrum(computed, name):
    result, step = computed(name, tol=1e-3), 3e-3
    k = result.k_ref * np.exp(step * np.arange(-2, 3))
    power = result.scenario.modes(k, tol=1e-11).power
    log_power = np.log(power / power[2])
    assert result.running == pytest.approx(
        log_power @ [-1, 16, -30, 16, -1] / (12 * step**2), rel=1e-4
    )
