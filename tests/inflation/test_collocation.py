"""One field is found by collocation, and a list of fields by Runge-Kutta steps. They must agree."""

import numpy as np
import pytest

import pyprimodal as pm


@pytest.mark.parametrize(
    "bumps",
    [
        "0",
        "1e-4 * sin(phi / 0.01)",
        "0.02 * tanh((phi - 15.5) / 0.01)",
        "2e-4 * exp(-((phi - 15) / 0.003)^2)",
    ],
)
@pytest.mark.parametrize("dphi_start", [-0.1, -1.0])
def test_collocation_agrees_with_steps(bumps, dphi_start):
    one = pm.Scenario(
        potential=f"1e-11 * phi^2 * (1 + {bumps})",
        phi_start=17.0,
        dphi_start=dphi_start,
        efolds_after_start=8.0,
        k_min=0.01,
        k_max=0.1,
    )
    listed = one.replace(
        fields=["phi"], phi_start=[17.0], dphi_start=[dphi_start], readout_efolds=16.0
    )
    times = np.linspace(-8, 15, 500)
    found, stepped = one.background()(times), listed.background()(times)
    np.testing.assert_allclose(found.phi, stepped.phi[0], rtol=1e-13)
    np.testing.assert_allclose(found.epsilon, stepped.epsilon, rtol=1e-10)
