"""A scenario that is saved reads back equal."""

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.scenario.file import example_names

QUADRATIC = pm.Scenario.example("quadratic")
GRID = np.linspace(10, 19, 5000)
TABLE = QUADRATIC.replace(potential=(GRID, 1.8e-11 * GRID**2), parameters={})
OTHERS = [
    TABLE,
    QUADRATIC.replace(
        parameters={"m": "√(2) é", "é": 1e-22 / 3}, potential="½\tm²\n\U0001d719\u00b2"
    ),
    pm.Scenario.example("double_quadratic").replace(chi_end=0.1, metric=[[1, 0], [0, "e^phi"]]),
    pm.Scenario(potential="phi^4", coupling="1 + phi^2", phi_start=9, phi_pivot=8),
]


@pytest.mark.parametrize("scenario", [*map(pm.Scenario.example, example_names()), *OTHERS])
def test_a_saved_scenario_reads_back_equal(tmp_path, scenario):
    scenario.save(tmp_path / "a model.toml")
    assert pm.Scenario.from_file(tmp_path / "a model.toml") == scenario


def test_a_table_never_replaces_another(tmp_path):
    TABLE.save(tmp_path / "model.toml")
    (tmp_path / "model.toml").rename(tmp_path / "kept.toml")
    TABLE.replace(potential=(GRID, GRID**4)).save(tmp_path / "model.toml")
    assert pm.Scenario.from_file(tmp_path / "kept.toml") == TABLE


def test_a_refusal_leaves_nothing(tmp_path):
    with pytest.raises(pm.InputError, match="Python function"):
        QUADRATIC.replace(potential=lambda phi, m: m**2 * phi**2).save(tmp_path / "model.toml")
    (tmp_path / "folder").mkdir()
    with pytest.raises(pm.FileError):
        TABLE.save(tmp_path / "folder")
    assert [path.name for path in tmp_path.rglob("*")] == ["folder"]
