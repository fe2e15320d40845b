import pytest

from pyprimodal.inflation.history.table import Table
from validation import history_study


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 7, 8, 13, 20, 38])
def test_a_small_part_of_the_study(seed):
    trial = history_study.trial(seed)
    assert not trial.complaint
    assert not trial.faults
    assert trial.true < min(1e-5, 3 * trial.estimated)


def test_the_study_catches_a_table_that_is_slightly_wrong(monkeypatch):
    right = Table.integral
    monkeypatch.setattr(Table, "integral", lambda self, values: 1.001 * right(self, values))
    assert history_study.trial(13).true > 1e-5
