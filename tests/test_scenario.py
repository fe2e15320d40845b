import pickle

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.scenario_file import example_path

DBI = pm.Scenario.example("dbi")


def test_replace_copies_and_the_original_cannot_change():
    steeper = DBI.replace(beta=0.35, k_max=0.1)
    assert (steeper.parameters["beta"], steeper.k_max) == (0.35, 0.1)
    assert DBI == pm.Scenario.example("dbi") != steeper
    assert pickle.loads(pickle.dumps(steeper)) == steeper
    with pytest.raises(TypeError):
        DBI.parameters["beta"] = 1


def test_built_in_code_equals_the_file():
    settings = {"phi_start": 18, "phi_pivot": 15.3, "k_min": 0.208759 / 550, "k_max": 0.208759}
    built = pm.Scenario(potential="m^2 * phi^2 / 2", parameters={"m": 6e-6}, **settings)
    assert built == pm.Scenario.example("quadratic")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"betta": 1}, "Did you mean 'beta'"),
        ({"beta": np.nan}, "finite number"),
        ({"beta": True}, "finite number"),
        ({"k_min": 1.0}, "reversed"),
        ({"k_min": -1.0}, "positive"),
        ({"k_pivot": 0}, "positive"),
        ({"kind": "canonical"}, "needs potential, but"),
        ({"warp": "lamb / phi^4"}, "Unknown symbol 'lamb'"),
        ({"warp": "X"}, "Unknown symbol 'X'"),
        ({"phi_pivot": 0.4, "efolds_before_end": 50}, "exactly one"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(pm.InputError, match=message):
        DBI.replace(**changes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("phi_pivot", "phi_pivt", "Did you mean 'phi_pivot'"),
        ("[scales]", "[scale]", "Did you mean 'scales'"),
        ("k_max = 0.208759", "", "k_max is missing"),
        ("= 0.29", "0.29", "line"),
    ],
)
def test_bad_files(tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text(example_path("dbi").read_text().replace(old, new))
    with pytest.raises(pm.InputError, match=f"bad.toml.*{message}"):
        pm.Scenario.from_file(path)
