"""Dynamics from functions of N alone, with no field and no model."""

import math

import numpy as np
import pytest

from pyprimodal.inflation.background import Milestones
from pyprimodal.inflation.single.dynamics import ComovingDynamics, comoving_background
from pyprimodal.inin.clock import PANEL_POINTS
from pyprimodal.inin.on_demand import OnDemand
from pyprimodal.spectra.scalars import ScalarTable
from pyprimodal.support.piecewise import lobatto_points, spread

HUBBLE, EPSILON, SOUND = 1e-5, 0.02, 0.5


def power_law(hamiltonian):
    edges = np.arange(-14.0, 30.0)
    times = spread(edges[:-1], edges[1:], lobatto_points(PANEL_POINTS))
    hubble = HUBBLE * np.exp(-EPSILON * times)
    columns = np.array(np.broadcast_arrays(np.nan, np.nan, hubble, SOUND, EPSILON, 0, 0, 0))
    milestones = Milestones(None, (), "")
    background = comoving_background(edges, columns, SOUND / HUBBLE, milestones, "", str)
    return ComovingDynamics(background, hamiltonian, 0.1)


def test_the_spectrum_is_that_of_a_power_law():
    nu = 1.5 + EPSILON / (1 - EPSILON)
    hankel = (2 * (1 - EPSILON)) ** (nu - 0.5) / 2 * math.gamma(nu) / math.gamma(1.5)
    exact = hankel**2 * HUBBLE**2 / (8 * np.pi**2 * EPSILON * SOUND)
    k = np.array([0.2, 1.0, 3.0])
    table = ScalarTable(power_law("local"), 0.1, 5.0, 1e-7)
    np.testing.assert_allclose(np.exp(table.log_power(k)), exact * k ** (3 - 2 * nu), rtol=1e-6)


def test_both_hamiltonians_give_one_shape():
    sides = np.array([[1.0], [0.8], [0.5]])
    local, equilateral = (
        OnDemand(power_law(form), 0.1, 5.0, 1e-6).shape(*sides) for form in ("local", "equilateral")
    )
    assert local == pytest.approx(equilateral, rel=1e-5, abs=0)
