import pytest

from validation import heavy_study
from validation.dice import Dice
from validation.random_valleys import random_valley


@pytest.mark.parametrize("seed", [1, 4, 10, 14, 16, 26, 28, 30, 37, 52, 136])
def test_a_small_part_of_the_study(seed):
    trial = heavy_study.trial(seed)
    assert not trial.complaint
    assert trial.true < min(1e-5, 3 * trial.estimated)


def test_panels_that_a_mass_keeps_narrow_do_not_pass_for_a_kink():
    scenario = random_valley(Dice(190)).scenario()  # 7e5 H, across the coordinates
    assert scenario.background().end == pytest.approx(35.0)


def test_the_study_catches_legs_that_lack_the_force_of_the_wall(monkeypatch):
    monkeypatch.setattr("pyprimodal.inflation.several.heavy._ROUNDS", 1)
    assert heavy_study.trial(122).true > 1e-5
