"""Every key that the schema declares is served by each way in and out of a scenario."""

import dataclasses
import inspect
import json
import pickle

import pytest

import pyprimodal as pm
from pyprimodal.scenario.changes import variable_names, with_changes
from pyprimodal.scenario.definition import scenario_from
from pyprimodal.scenario.file import sections_of
from pyprimodal.scenario.settings import KEYS, KINDS

MODELS = [
    {"history": {"H": "m", "epsilon": "1e-2", "eta": "exp(-N^2)"}, "readout_efolds": 12},
    {"potential": "m^2 phi^2", "efolds_before_end": 55, "solve_for": "m", "A_s": 2e-9},
    {"potential": "m^2 phi^2", "warp": "1 / phi^4", "phi_pivot": 2, "phi_end": 1, "k_min": 1e-3},
    {"lagrangian": "X - m phi", "phi_start": 9, "dphi_start": -0.1, "efolds_after_start": 15},
    {
        "fields": ["a", "b"],
        "potential": "m^2 (a^2 + b^2)",
        "metric": [[1, "m a"], ["m a", 2]],
        "coupling": "1 + a^2",
        "phi_start": [9, 8],
        "phi_pivot": {"b": 7},
        "readout_efolds": 30,
    },
]
SCENARIOS = [pm.Scenario(parameters={"m": 1e-6}, **model) for model in MODELS]


def test_the_models_here_use_every_key_and_kind():
    assert {key for scenario in SCENARIOS for key in scenario._given()} == KEYS.keys()
    assert {scenario.kind for scenario in SCENARIOS} == KINDS.keys()


def test_every_key_is_a_documented_argument_of_a_frozen_dataclass():
    names = {*KEYS, "parameters"}
    assert {field.name for field in dataclasses.fields(pm.Scenario)} == names
    assert inspect.signature(pm.Scenario).parameters.keys() == names
    headings = [line.split(" : ")[0] for line in inspect.getdoc(pm.Scenario).split("\n")]
    assert names <= {name for heading in headings for name in heading.split(", ")}
    with pytest.raises(dataclasses.FrozenInstanceError):
        SCENARIOS[0].anything = 1


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_scenario_comes_back_equal_from_every_form(scenario, tmp_path):
    scenario.save(tmp_path / "saved.toml")
    stored = json.loads(json.dumps(sections_of(scenario)))
    typed = [f"{k}={json.dumps(v)}" for section in stored.values() for k, v in section.items()]
    copies = [
        pm.Scenario.from_file(tmp_path / "saved.toml"),
        scenario_from(stored, 2),
        pickle.loads(pickle.dumps(scenario)),
        pm.Scenario(**dataclasses.asdict(scenario)),
        eval(repr(scenario), {"Scenario": pm.Scenario}),
        with_changes(scenario, [text for text in typed if not text.startswith("m=")]),
    ]
    assert copies == [scenario] * len(copies)
    assert set(map(hash, copies)) == {hash(scenario)}


def test_a_scan_may_vary_single_numbers_alone():
    names = set(variable_names(SCENARIOS[-1]))
    assert {"m", "a_start", "db_start", "b_pivot", "k_max"} <= names
    assert not names & {"phi_start", "phi_pivot", "metric", "potential", "solve_for"}
