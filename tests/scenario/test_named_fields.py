"""Scenarios that name their fields: what may be typed, and what is refused."""

import copy
import pickle
import warnings

import numpy as np
import pytest
import sympy

import pyprimodal as pm
from pyprimodal.scenario.file import example_path

TWO = {
    "fields": ["phi", "chi"],
    "potential": "m^2*phi^2/2 + M^2*chi^2/2",
    "parameters": {"m": 1e-5, "M": 9e-5},
    "phi_start": [12, 11],
    "efolds_after_start": 15,
    "k_min": 0.01,
    "k_max": 0.1,
}
CLEAN = example_path("hyperbolic").read_text()


def two(**changes):
    return pm.Scenario(**{**TWO, **changes})


def typed(tmp_path, *lines):
    """The example, with these lines in place of those with the same keys."""
    text = CLEAN.replace("[background]", "[background]\nphi_end = { chi = 0.1 }")
    for line in lines:
        key = line.partition("=")[0].strip().lower()
        (old,) = (each for each in text.splitlines() if each.startswith(f"{key} ="))
        text = text.replace(f"\n{old}\n", f"\n{line}\n")
    (tmp_path / "typed.toml").write_text(text, encoding="utf-8")
    return pm.Scenario.from_file(tmp_path / "typed.toml")


@pytest.mark.parametrize(
    "line",
    [
        "fields = [phi, chi]",
        "fields = φ, χ",
        'fields = "phi chi"',
        'Fields = ("phi", "chi",)  # two',
        "fields = [“φ”; “χ”]",
        "phi_start = [15., .04011]",
        "phi_start = 15, 4.011d-2",
        "phi_start = (15   0.04011)",
        "phi_start = [15,0; 0,04011]",
        'phi_start = ["30/2", "4.011×10⁻²"]',
        "phi_start = [\n  15.d0,  # phi\n  0.04011,\n]",
        "phi_start = { chi = 0.04011, phi = 15 }",
        "phi_start = {χ: 0,04011, φ: 15}",
        "dphi_start = [−0.05562 0]",
        "phi_end = { χ = .1 }",
        "phi_end = {chi: 0,1}",
        'phi_end = {"Chi": 1/10}',
        "phi_end = chi = 0.1",
        'metric = [["cosh(chi/L)^2", 0], [0.0, 1]]',
        "metric = [[cosh(chi/L)^2, 0],\n          [0, 1]]",
        "metric = ((cosh(chi/L)^2, 0), (0, 1))",
        "metric = [cosh(chi/L)^2, 0; 0, 1]",
    ],
)
def test_lists_as_people_type_them(tmp_path, line):
    assert typed(tmp_path, line) == typed(tmp_path)


def test_a_typed_diagonal_keeps_the_brackets_of_its_formulas(tmp_path):
    scenario = typed(tmp_path, "metric = [(1 + chi)*(2), (max(1, L))]")
    assert scenario.metric == ("(1 + chi)*(2)", "(max(1, L))")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("phi_start = [15,0, 0,4]", "4 value.*decimals with a point"),
        ("phi_start = 15,4", "1 value"),
        ("phi_start = [1,500; 2]", "decimals or thousands"),
        ("phi_start = [15,, 2]", "Cannot read"),
        ("phi_start = [15, 2", "never closed"),
        ("phi_start = [[15], [2]]", "finite number"),
        ("phi_start = {phi: 1, phi: 2}", "twice"),
        ("phi_start = []", "0 value"),
        ("phi_start =", "Write key = value"),
        ("phi_end = 0.1", "name one of the fields"),
        ("metric = [1,5; 2,5]", "decimals with a point"),
        ("metric = [1, 0, 0, 1]", "2 row"),
        ("fields = [phi, , chi]", "cannot name a field"),
    ],
)
def test_unclear_lists_get_a_message(tmp_path, line, message):
    with pytest.raises(pm.InputError, match=message):
        typed(tmp_path, line)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fields": []}, "1 to 16"),
        ({"fields": [f"f{i}" for i in range(17)]}, "1 to 16"),
        ({"fields": 2}, "list of 1 to 16 names"),
        ({"fields": {"phi", "chi"}}, "list of 1 to 16 names"),
        ({"fields": ["phi", "φ"]}, "phi twice"),
        ({"fields": ["phi", "2chi"]}, "cannot name a field"),
        ({"fields": ["phi", None]}, "cannot name a field"),
        ({"fields": ["phi", "exp"]}, "is a function"),
        ({"fields": ["phi", "m"]}, "'m' is taken"),
        ({"phi_start": None}, "phi_start is missing"),
        ({"phi_start": 12}, "list of 2: one for each of phi, chi"),
        ({"phi_start": [12, np.nan]}, "phi_start of chi must be a finite"),
        ({"dphi_start": [0, 0, 0]}, "dphi_start has 3"),
        ({"phi_end": 1.0}, r"phi_end = \{ chi = 0.1 \}"),
        ({"phi_end": {"phi": 1, "chi": 1}}, "name one of the fields"),
        ({"phi_end": {"psi": 1}}, "Unknown field 'psi'"),
        ({"metric": [1]}, "2 row"),
        ({"metric": [[1, 0], 1]}, "2 row"),
        ({"metric": [[1, 0], [1]]}, "2 row"),
        ({"metric": [1, None]}, "number or a formula"),
        ({"metric": [1, True]}, "finite number"),
        ({"metric": [1, "r^2"]}, "metric's entry.*Unknown symbol 'r'"),
        ({"coupling": [1, 2]}, "coupling must be"),
        ({"warp": "1"}, "dbi model has the one field"),
        ({"kind": "general"}, "general model has the one field"),
        ({"potential": lambda phi: phi**2}, "must be a formula"),
        ({"potential": (np.arange(20.0), np.arange(20.0) + 1)}, "must be a formula"),
        ({"fields": None}, "name them under .model., as in fields"),
        ({"fields": None, "phi_start": 12}, "Unknown symbol 'chi'.*fields ="),
        ({"efolds_before_end": 50}, "exactly one"),
        ({"efolds_after_start": 0}, "must be positive"),
        ({"readout_efolds": -1}, "must be positive"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(pm.InputError, match=message):
        two(**changes)


def test_a_count_from_the_start_needs_one():
    with pytest.raises(pm.InputError, match="efolds_after_start needs phi_start"):
        pm.Scenario.example("quadratic").replace(phi_start=None, efolds_after_start=10)


def test_arrays_and_sympy_serve_as_lists():
    phi, chi = sympy.symbols("phi chi")
    given = two(fields=(phi, chi), metric=sympy.diag(1, 2), phi_start=np.array([12, 11]))
    assert given == two(metric=np.diag([1, 2])) == two(metric=[["1", "0"], ["0", "2"]])


def test_copies_are_equal_and_nothing_is_shared():
    end = {"chi": 0.1}
    scenario = two(phi_end=end, metric=[1, "1 + chi^2"], coupling="1 + phi^2/100")
    end["chi"] = 5
    assert scenario.phi_end == {"chi": 0.1}
    written = eval(repr(scenario), {"Scenario": pm.Scenario})
    for other in (pickle.loads(pickle.dumps(scenario)), copy.deepcopy(scenario), written):
        assert {scenario: 1}[other] == 1
    assert scenario != scenario.replace(chi_end=0.2)


def test_one_component_changes():
    scenario = two(dphi_start=[0.0, -0.1])
    assert scenario.replace(chi_start=3).phi_start == (12, 3)
    assert scenario.replace(phi_start=3, **{"χ_start": 4}).phi_start == (3, 4)
    assert scenario.replace(chi_start=3, phi_start=[1, 2]).phi_start == (1, 3)
    assert scenario.replace(dphi_start=0.2).dphi_start == (0.2, -0.1)
    assert scenario.replace(dchi_start=0.2).dphi_start == (0, 0.2)
    assert scenario.replace(dphi_start=None) == two()
    moved = scenario.replace(chi_pivot=9, phi_end=2)
    assert (moved.phi_pivot, moved.phi_end) == ({"chi": 9}, {"phi": 2})
    assert moved.efolds_after_start is None
    with pytest.raises(pm.InputError, match="Give dphi_start as a list first"):
        two().replace(dchi_start=0.1)


def test_names_that_would_mean_two_things_are_no_components():
    scenario = two(fields=["k", "dk"], potential="m*k^2 + M*dk^2", dphi_start=[0, 0])
    assert scenario.replace(k_pivot=0.02).k_pivot == 0.02
    with pytest.raises(pm.InputError, match="Unknown parameter 'dk_start'"):
        scenario.replace(dk_start=1)
    with pytest.raises(pm.InputError, match="list of 2"):
        scenario.replace(phi_start=1)


@pytest.mark.parametrize("name", ["coupling", "metric", "fields", "readout_efolds", "chi_start"])
def test_parameters_may_have_the_names_of_later_settings(name):
    changes = {"potential": f"{name}*phi^2", "parameters": {name: 1e-11}}
    for scenario in (two(**changes), pm.Scenario.example("quadratic").replace(**changes)):
        changed = pickle.loads(pickle.dumps(scenario.replace(**{name: 2e-11})))
        assert changed == scenario.replace(parameters={name: 2e-11}) != scenario


def test_phi_may_be_a_parameter_if_it_is_no_field():
    renamed = two(
        fields=["a", "b"], potential="phi^2*a^2/2 + M^2*b^2/2", parameters={"phi": 1e-5, "M": 9e-5}
    )
    assert renamed.background()(0.0).phi == pytest.approx(two().background()(0.0).phi, rel=1e-12)


def test_parameters_of_the_metric_count_as_used():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "L" in pm.Scenario.example("hyperbolic").parameters


@pytest.mark.parametrize("name", ["quadratic", "dbi"])
def test_efolds_after_start_places_the_pivot_of_one_field(name):
    scenario = pm.Scenario.example(name)
    usual = scenario.background()
    counted = scenario.replace(efolds_after_start=-usual.samples.N[0]).background()
    assert counted(0.0).phi == pytest.approx(usual(0.0).phi, rel=1e-9)
