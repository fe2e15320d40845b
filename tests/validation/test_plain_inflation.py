import numpy as np
import pytest
from scipy.special import gamma

from validation.eventful_models import FAMILIES
from validation.plain_inflation import Potential, roll
from validation.random_models import FAMILY_NAMES, random_model


def test_the_power_of_power_law_inflation():
    """The factor in tanh ends inflation, some 40 e-folds after the mode has frozen."""
    epsilon, path = 0.045, roll(Potential("exp(0.3 * phi) * tanh(phi)^2"), 20.0, 400.0)
    nu = 0.5 + 1 / (1 - epsilon)
    factor = 2 ** (nu - 1.5) * gamma(nu) / gamma(1.5) * (1 - epsilon) ** (nu - 0.5)
    squared_hubble = np.exp(0.3 * 15.0) / (3 - epsilon)
    exact = factor**2 * squared_hubble / (8 * np.pi**2 * epsilon)
    assert path.power(path.log_aH_at(path.time_at(15.0))) == pytest.approx(exact, rel=1e-6)


def test_a_field_that_is_trapped_does_not_arrive():
    assert not roll(Potential("phi^2 * (1 + exp(-(phi - 10)^2))"), 14.0, 400.0).arrived


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_what_its_name_says(family):
    truth = random_model(FAMILY_NAMES.index(family)).truth
    path, slowdowns = truth.path, FAMILIES[family].slowdowns
    assert np.any(path.peaks < path.end) == ("pause" in family)
    assert truth.scale * np.max(path.hubble**2 / (8 * np.pi**2 * path.epsilon)) < 0.01
    if slowdowns:
        assert path.dphi[0] / path.dphi.max() > slowdowns[0] / 3


def test_power_stays_small_when_the_field_lingers_on_a_hilltop():
    model = random_model(114)
    assert model.truth.power(model.scenario.k_max) < 1e-3
    assert model.truth.power(model.scenario.k_max) > 1e3 * model.truth.power(model.scenario.k_min)
