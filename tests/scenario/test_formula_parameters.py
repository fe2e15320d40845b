"""Parameters that are formulas of other parameters."""

import dataclasses
import math
import pickle

import pytest
import sympy

import pyprimodal as pm

MODEL = {"potential": "half_m2 * phi^2", "phi_start": 18, "efolds_before_end": 55}
TYPED = {"half_m2": "m^2 / 2", "m": "10^log_m", "log_m": -5.0}


def chained(**others):
    return pm.Scenario(**MODEL, parameters=TYPED, **others)


def test_formulas_stand_in_any_order_and_give_numbers():
    parameters = chained().parameters
    assert dict(parameters) == pytest.approx(
        {"half_m2": 5e-11, "m": 1e-5, "log_m": -5}, rel=1e-14, abs=0
    )
    assert parameters == parameters.copy() == parameters | {} == {} | parameters
    assert chained() != pm.Scenario(**MODEL, parameters=dict(parameters))


@pytest.mark.parametrize(
    "copy",
    [
        lambda scenario: scenario,
        lambda scenario: dataclasses.replace(scenario, k_max=0.1),
        lambda scenario: pickle.loads(pickle.dumps(scenario)),
        lambda scenario: scenario.replace(m=sympy.Pow(10, sympy.Symbol("log_m"))),
    ],
)
def test_they_follow_a_change(copy):
    assert copy(chained()).replace(log_m=-6).parameters["half_m2"] == pytest.approx(
        5e-13, rel=1e-14, abs=0
    )


def test_a_number_takes_the_place_of_a_formula():
    assert chained().replace(m=2, log_m=0).replace(log_m=1).parameters["half_m2"] == 2


def test_they_follow_what_is_solved_for_and_are_stored(tmp_path):
    pm.compute(chained(solve_for="log_m", A_s=2.1e-9)).save(tmp_path / "result.npz")
    result = pm.load(tmp_path / "result.npz")
    assert result.A_s == pytest.approx(2.1e-9, rel=1e-5, abs=0)
    assert result.scenario.replace(log_m=0).parameters["half_m2"] == 0.5


def test_they_follow_a_scan_which_resumes(tmp_path):
    scenario = pm.Scenario(
        **MODEL, parameters={"half_m2": "c m^2", "m": 1e-5, "c": 1}, solve_for="m", A_s=2e-9
    )
    options = {"grid": {"c": [1, 4]}, "workers": 1, "tol": 1e-3, "progress": False}
    rows = pm.scan(scenario, tmp_path, **options)
    assert rows["m"][0] == pytest.approx(2 * rows["m"][1], rel=1e-6, abs=0)
    first = tmp_path / rows["file"][0]
    written = first.stat().st_mtime_ns
    (tmp_path / "summary.csv").unlink()
    pm.scan(scenario, tmp_path, **options)
    assert first.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("parameters", "said"),
    [
        ({"half_m2": "a", "a": "2 b", "b": "a + 1"}, "circle: (a needs b|b needs a), which needs"),
        ({"half_m2": "half_m2"}, "half_m2 needs half_m2"),
        ({"half_m2": "m^2"}, "value of half_m2.*Unknown symbol 'm'"),
        ({"half_m2": "phi / 2"}, "depends on the field phi"),
        ({"half_m2": "sqrt(a)", "a": -1}, "value of half_m2.*undefined"),
        ({"half_m2": "1e13 GeV"}, "takes no unit"),
    ],
)
def test_what_has_no_value_is_named(parameters, said):
    with pytest.raises(pm.InputError, match=said):
        pm.Scenario(**MODEL, parameters=parameters)


def test_text_that_was_a_number_in_the_first_release_still_is():
    assert (
        pm.Scenario(**MODEL, parameters={"half_m2": "2.d-1", "d": 7}).parameters["half_m2"] == 0.2
    )
    with pytest.warns(UserWarning, match="not the parameter e"):
        scenario = pm.Scenario(**MODEL, parameters={"half_m2": "e^2", "e": 0.3})
    assert scenario.parameters["half_m2"] == math.exp(2)


def test_they_follow_a_chain():
    get_model = pytest.importorskip("cobaya.model").get_model
    model = get_model(
        {
            "theory": {"pyprimodal.cobaya.Inflation": {"scenario": chained()}},
            "likelihood": {"one": None},
            "params": {"log_m": {"prior": {"min": -7, "max": -4}}, "A_s": None},
        }
    )
    low, high = (model.logposterior([log_m]).derived[0] for log_m in (-6, -5))
    assert high / low == pytest.approx(100, rel=1e-3)
