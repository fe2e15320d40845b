import pytest

import pyprimodal as pm
from pyprimodal.cmb.transfer import checked_cosmology


@pytest.fixture(scope="session")
def cosmology():
    return checked_cosmology(None)


@pytest.fixture(scope="session")
def wide_dbi():
    return pm.compute(pm.Scenario.example("dbi").replace(k_min=2e-5, phi_start=0.35))


@pytest.fixture(scope="session")
def projection(wide_dbi, cosmology):
    """From the real CAMB, at every multipole up to 100."""
    return pm.cmb.Projection(
        pm.Basis("P01ns", 20, 2e-5, wide_dbi.k_max, ns=0.96), cosmology, 100, ells=range(2, 101)
    )


@pytest.fixture(scope="session")
def given(wide_dbi, projection):
    """Coefficients in the projected basis itself, with no source to answer to."""
    basis = projection._coarse_basis
    return pm.Expansion(basis, wide_dbi.expand(basis).coefficients)
