"""Changes that are typed as NAME=VALUE, and the option --set."""

import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.scenario.changes import with_changes


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("dbi", ["β = 0,3", "K-MAX=1d-1"], {"beta": 0.3, "k_max": 0.1}),
        ("dbi", ["lam=1e4/V0", "V0=5e-12"], {"lam": "1e4/V0", "V0": 5e-12}),
        ("quadratic", ["efolds_before_end=50"], {"efolds_before_end": 50}),
        ("quadratic", ["phi_start=None"], {"phi_start": None}),
        ("quadratic", ["solve_for=m", "A_s=2e-9"], {"solve_for": "m", "A_s": 2e-9}),
        (
            "quadratic",
            ["V(phi)='lam phi^4'", "lam=m^2"],
            {"potential": "lam phi^4", "parameters": {"m": 6e-6, "lam": "m^2"}},
        ),
        ("double_quadratic", ["chi_start=25/2"], {"phi_start": [12, 12.5]}),
        ("double_quadratic", ["chi_start=12,5"], {"phi_start": [12, 12.5]}),
        ("double_quadratic", ["phi_start=[13,14]"], {"phi_start": [13, 14]}),
        ("double_quadratic", ["phi_start=13, 14"], {"phi_start": [13, 14]}),
        ("double_quadratic", ["phi_start=13.5,14"], {"phi_start": [13.5, 14]}),
        ("double_quadratic", ["phi_start=13,5;14"], {"phi_start": [13.5, 14]}),
        ("quadratic", ["phi_start=17,5"], {"phi_start": 17.5}),
        ("double_quadratic", ["phi_start=11"], {"phi_start": [11, 12]}),
        ("double_quadratic", ["phi_start=[11, 13]"], {"phi_start": [11, 13]}),
        ("double_quadratic", ["phi_end={chi=0.1}"], {"chi_end": 0.1}),
    ],
)
def test_typed_changes_are_those_of_replace(name, typed, meant):
    scenario = pm.Scenario.example(name)
    assert with_changes(scenario, typed) == scenario.replace(**meant)


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        (["bet=1"], "Did you mean 'beta'"),
        (["beta"], "Write NAME=VALUE"),
        (["beta="], "Write NAME=VALUE"),
        (["beta=1", "β=2"], "set twice"),
        (["beta=2*beta"], "circle"),
        (["k_max=beta"], "may be formulas of parameters"),
    ],
)
def test_a_change_that_cannot_be_made_is_named(typed, said):
    with pytest.raises(pm.InputError, match=said):
        with_changes(pm.Scenario.example("dbi"), typed)


def test_a_change_that_changes_nothing_is_warned_of():
    with pytest.warns(UserWarning, match="Nothing uses the parameter.* m"):
        with_changes(pm.Scenario.example("quadratic"), ["potential=1e-11 phi^2", "m=1"])


@pytest.mark.parametrize(
    "words",
    [
        "run",
        "eval 0.1 0.1 0.1",
        "plot -o a.png",
        "export -o a.txt",
        "export -o a.txt --format class",
        "cmb",
        "scan --vary beta=0.2:0.3:2 -o a",
    ],
)
def test_every_verb_reads_the_option(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    verb, *others = words.split()
    assert main([verb, "dbi", *others, "--set", "bet=1"]) == 2
    assert "--set: Unknown parameter or setting 'bet'" in capsys.readouterr().err


def test_the_option_changes_a_scenario_and_never_a_result(tmp_path, capsys):
    path = str(tmp_path / "result.npz")
    assert main(["run", "quadratic", "--set", "m=7e-6", "--set", "k_max=0.1", "-o", path]) == 0
    assert pm.load(path).scenario == pm.Scenario.example("quadratic").replace(m=7e-6, k_max=0.1)
    assert main(["eval", path, "--set", "m=1e-6", "0.1", "0.1", "0.1"]) == 2
    assert "is computed already" in capsys.readouterr().err


@pytest.mark.parametrize(
    "typed", ["phi_start=13,14", "PHI-START='13,14'", "dphi_start=-1,0", "phi_end=1,2"]
)
def test_a_comma_that_may_separate_fields_is_not_read_as_a_decimal(typed, capsys):
    assert main(["run", "double_quadratic", "--set", typed]) == 2
    assert "could separate the fields or mark decimals" in capsys.readouterr().err


@pytest.mark.parametrize("axis", ["phi_start=13,14", "phi_start=11,12:13,14:3"])
def test_an_axis_takes_no_commas(axis, tmp_path, capsys):
    assert main(["scan", "double_quadratic", "--vary", axis, "-o", str(tmp_path / "a")]) == 2
    assert "Cannot read --vary" in capsys.readouterr().err


def test_such_a_comma_in_a_file_is_refused_too(tmp_path):
    (tmp_path / "s.toml").write_text(
        '[model]\nfields = phi, chi\npotential = "phi^2 + chi^2"\n'
        "[background]\nphi_start = 13,14\nefolds_before_end = 55\n"
    )
    with pytest.raises(pm.InputError, match="Put the list in brackets"):
        pm.Scenario.from_file(tmp_path / "s.toml")
