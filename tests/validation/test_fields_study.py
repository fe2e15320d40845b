import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.inflation.several.geometry import Geometry
from validation import fields_study
from validation.plain_fields import PlainFields
from validation.random_fields import random_fields
from validation.reference import reference_table


@pytest.mark.parametrize("seed", [1, 4, 5, 7, 8, 13, 15, 16, 100])
def test_a_small_part_of_the_study(seed):
    trial = fields_study.trial(seed)
    assert not trial.complaint
    assert not trial.faults
    assert trial.true < min(1e-5, 3 * trial.estimated)


@pytest.mark.parametrize("seed", range(2, 15, 3))
def test_a_model_with_each_event(seed):
    trial = fields_study.any_trial(seed)
    assert not trial.faults
    assert trial.is_called_for if trial.complaint else trial.true < 1e-5


def test_the_study_catches_a_ridge_that_passes_in_silence(monkeypatch):
    monkeypatch.setattr("pyprimodal.inflation.several.course.ridge_doubts", lambda *_: [])
    assert any(fields_study.ridge_trial(seed, 1e-5).faults for seed in range(6))


def test_the_models_are_of_every_sort():
    models = [random_fields(seed)[1] for seed in range(20)]
    assert {len(model.fields) for model in models} == {2, 3, 4}
    for key in ("metric", "coupling", "dphi_start", "readout_efolds"):
        assert {getattr(model, key) is None for model in models} == {True, False}


def test_scipy_agrees_with_a_reference_table():
    scenario, row = pm.Scenario.example("three_fields"), reference_table("three_fields")[0]
    plain = PlainFields(scenario, np.array(scenario.dphi_start))
    assert plain.power(row["k1"]) == pytest.approx(row["P1"], rel=2e-6, abs=0)


def test_only_scipy_catches_a_curvature_that_is_slightly_wrong(monkeypatch):
    right = Geometry.tide.func
    monkeypatch.setattr(Geometry, "tide", property(lambda self: 1.001 * right(self)))
    scenario = pm.Scenario.example("hyperbolic")
    result, plain = pm.compute(scenario), PlainFields(scenario, np.array(scenario.dphi_start))
    assert fields_study.true_error(result, 0).error < 1e-5
    assert abs(result.power(0.1) / plain.power(0.1) - 1) > 1e-4


def test_the_study_catches_a_readout_that_is_too_early(monkeypatch):
    monkeypatch.setattr("pyprimodal.inflation.several.readout.FROZEN", 3e-2)
    assert fields_study.trial(1).true > 1e-5
