import pytest

from validation import heavy_study


@pytest.mark.parametrize("seed", [1, 4, 10, 14, 16, 26, 28, 30, 37, 52, 136])
def test_a_small_part_of_the_study(seed):
    trial = heavy_study.trial(seed)
    assert not trial.complaint
    assert trial.true < min(1e-5, 3 * trial.estimated)


def test_the_study_catches_legs_that_lack_the_force_of_the_wall(monkeypatch):
    monkeypatch.setattr("pyprimodal.inflation.several.heavy._ROUNDS", 1)
    assert heavy_study.trial(122).true > 1e-5
