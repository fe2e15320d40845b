"""Values of the fields that are formulas of the parameters."""

import copy
import dataclasses
import pickle

import pytest

import pyprimodal as pm
from pyprimodal.scenario.changes import with_changes

ONE = pm.Scenario(
    potential="m^2 * phi^2 / 2",
    parameters={"m": 6e-6, "last": 2.0},
    phi_start="3e6 * m",
    phi_end="last",
    efolds_before_end=50,
    k_min=0.01,
    k_max=0.1,
)
TWO = pm.Scenario(
    fields=["phi", "chi"],
    potential="1e-11 * (phi^2 + 4 * chi^2)",
    parameters={"radius": 17.0, "angle": 0.5},
    phi_start=["radius * cos(angle)", "radius * sin(angle)"],
    phi_pivot={"phi": "radius - 3"},
)


def test_a_start_and_an_end_follow_their_parameters():
    changed = ONE.replace(m=7e-6, last=3.0)
    assert (changed.phi_start, changed.phi_end) == pytest.approx((21.0, 3.0))
    numbers = changed.replace(phi_start=21.0, phi_end=3.0)
    assert pm.compute(changed).n_s == pytest.approx(pm.compute(numbers).n_s, rel=1e-10)
    assert numbers.replace(m=6e-6).phi_start == 21.0
    assert "3e6 * m = 21" in pm.compute(changed).summary()


def test_each_of_several_fields_follows_until_it_is_set():
    assert TWO.replace(angle=0.0).phi_start == (17.0, 0.0)
    changed = TWO.replace(chi_start=1.0).replace(radius=20.0, angle=0.0)
    assert (changed.phi_start, changed.phi_pivot) == ((20.0, 1.0), {"phi": 17.0})
    assert with_changes(TWO, ["chi_start=2 * lift", "lift=4"]).phi_start[1] == 8.0


def test_a_start_follows_a_parameter_that_is_solved_for():
    solved = ONE.replace(phi_start="3.5e6 * m", solve_for="m", A_s=2.1e-9).solved()
    assert solved.phi_start == pytest.approx(3.5e6 * solved.parameters["m"])


@pytest.mark.parametrize(("scenario", "change"), [(ONE, {"m": 7e-6}), (TWO, {"radius": 18.0})])
def test_every_copy_still_follows(scenario, change, tmp_path):
    scenario.save(tmp_path / "saved.toml")
    pm.compute(scenario, tol=1e-3).save(tmp_path / "result.npz")
    copies = [
        pm.Scenario.from_file(tmp_path / "saved.toml"),
        pm.load(tmp_path / "result.npz").scenario,
        pickle.loads(pickle.dumps(scenario)),
        copy.deepcopy(scenario),
        pm.Scenario(**dataclasses.asdict(scenario)),
        eval(repr(scenario), {"Scenario": pm.Scenario}),
    ]
    wanted = scenario.replace(**change)
    assert wanted.phi_start != scenario.phi_start
    assert [each.replace(**change) for each in copies] == [wanted] * len(copies)


def test_a_start_follows_a_scan(tmp_path):
    for _ in ("begun", "resumed"):
        pm.scan(ONE, grid={"m": [6e-6, 7e-6]}, folder=tmp_path, workers=1)
    starts = sorted(pm.load(path).scenario.phi_start for path in tmp_path.rglob("*.npz"))
    assert starts == pytest.approx([18.0, 21.0])


@pytest.mark.parametrize(
    ("typed", "wanted"),
    [
        ('["2 * radius", 0]', (34.0, 0.0)),
        ("[2 * radius, angle]", (34.0, 0.5)),
        ('"radius - 1, 3 angle"', (16.0, 1.5)),
        ('{ chi = "angle", phi = 2*radius }', (34.0, 0.5)),
    ],
)
def test_lists_of_formulas_as_they_are_typed(typed, wanted):
    assert with_changes(TWO, [f"phi_start={typed}"]).phi_start == wanted


def test_a_lone_named_field_takes_a_formula_with_spaces():
    named = ONE.replace(fields=["phi"])
    assert with_changes(named, ["phi_start=4e6 * m - 1"]).phi_start == pytest.approx((23.0,))


@pytest.mark.parametrize(
    ("start", "message"),
    [("3 * mass", "phi_start.*mass"), ("phi + 1", "phi_start.*phi"), ("log(-m)", "phi_start")],
)
def test_a_formula_with_no_value_is_refused(start, message):
    with pytest.raises(pm.InputError, match=message):
        ONE.replace(phi_start=start)
