import pytest

import pyprimodal as pm
from validation import large_study, random_models, random_study

QUADRATIC = pm.Scenario.example("quadratic")


def test_a_small_part_of_the_study(capsys):
    assert random_study.main(["--models", "30"]) == 0
    assert "no warning: 0 of 30" in capsys.readouterr().out


def test_the_study_catches_a_window_that_is_too_shallow(monkeypatch):
    monkeypatch.setattr("pyprimodal.inin.survey._SMOOTH_DETAIL", 1e9)
    monkeypatch.setattr("pyprimodal.inin.refinement._MOST_ATTEMPTS", 1)
    with pytest.warns(pm.AccuracyWarning):
        result = pm.compute(pm.Scenario.example("resonant_fast"))
    assert random_study.true_error(result, 0).error > 1e-2


@pytest.mark.parametrize(
    "kink",
    ["2 * abs(phi - 15.5)", "5 * max(phi - 15.6, 0)^2", "abs(phi - 14.5)", "0 * abs(phi - 17)"],
)
def test_kinked_potentials_are_right(kink):
    result = pm.compute(QUADRATIC.replace(potential=f"m^2 * (phi^2 / 2 + {kink})"))
    assert random_study.true_error(result, 0).error < min(1e-5, 3 * result.error)


def test_a_narrow_step_of_no_height_is_no_obstacle(computed):
    flat = pm.compute(pm.Scenario.example("step_small").replace(c=0, d=1e-5, phi_f=16.5))
    assert pm.relative_difference(flat, computed("quadratic")) < 1e-5


def test_a_kink_too_deep_for_any_digit_to_survive_is_refused():
    with pytest.raises(pm.ModelError, match=r"time samples.*wider"):
        pm.compute(QUADRATIC.replace(potential="m^2 * (phi^2 / 2 + 1e-4 * abs(phi - 17.5))"))


def test_a_very_squeezed_triangle_on_a_zero_of_the_oscillation():
    trial = random_study.trial(5002)
    assert trial.true < min(1e-5, 3 * trial.estimated)


def test_the_study_catches_a_pause_that_is_taken_for_the_end(monkeypatch):
    monkeypatch.setattr("pyprimodal.inflation.ending._RESUMED", 1e9)
    trial = random_study.trial(18)
    assert not trial.complaint
    assert trial.true > 1e-4
    assert "Inflation ends at" in trial.faults[0]


@pytest.mark.parametrize("seed", [5, 1, 3])
def test_a_fast_a_sharp_and_a_wide_model(seed):
    trial = large_study.trial(seed)
    assert trial.label.endswith(" 0 nodes")
    assert not trial.complaint
    assert not trial.faults
    assert trial.true < min(1e-5, 3 * trial.estimated)


def test_the_study_catches_a_band_whose_plan_is_too_weak(monkeypatch):
    monkeypatch.setattr("pyprimodal.inin.survey._CANONICAL_MARGIN", 0.1)
    monkeypatch.setattr("pyprimodal.inin.on_demand.PROBE_MARGIN", 0.0)
    monkeypatch.setattr("pyprimodal.inin.on_demand.POWER_ALLOWANCE", 1e9)
    result = pm.compute(random_models.large_model(3).scenario)
    judged = random_study.true_error(result, 0)
    assert judged.error > 1e-5
    assert not judged.warning


def test_a_large_shape_two_bands_down_excuses_no_error():
    with pytest.warns(pm.AccuracyWarning, match="Rounding"):
        pm.compute(pm.Scenario.example("kink"), 1e-7).shape(1.0, 1.0, 1.0)
