"""What the released versions read rightly keeps its meaning."""

import json
import shlex
from pathlib import Path

import pytest

import pyprimodal as pm
from pyprimodal import cli
from pyprimodal.cli.arguments import changed_scenario
from pyprimodal.scenario.file import example_names
from pyprimodal.scenario.formula import parse_formula, understood
from pyprimodal.scenario.lenient.textfile import read_table

# The scenarios and commands in the manuals of 69f24f5 and bd5d77c, and how the latter read them.
MANUALS = json.loads(
    (Path(__file__).parents[1] / "data/inputs/released_manuals.json").read_text(encoding="utf-8")
)
SYMBOLS = ["phi", "X", "m", "n", "d", "f", "V0", "lambda", "Lambda"]


@pytest.mark.parametrize("known", MANUALS["scenarios"])
def test_the_scenarios_of_the_manuals(known, tmp_path):
    (tmp_path / "s.toml").write_text(known["text"], encoding="utf-8")
    found = pm.Scenario.from_file(tmp_path / "s.toml")
    symbols = [*(found.fields or ["phi"]), *found.parameters]
    assert (found.potential and understood(found.potential, symbols)) == known["potential"]
    assert dict(found.parameters) == known["parameters"]
    assert json.loads(json.dumps(found.phi_start)) == known["phi_start"]


@pytest.mark.parametrize("command", MANUALS["commands"])
def test_the_commands_of_the_manuals(command, monkeypatch):
    parsed, words = [], shlex.split(command)
    monkeypatch.setattr(cli, "_run", parsed.append)
    assert cli.main(words) == 0
    if "--set" in words and words[1] in example_names():
        assert changed_scenario(words[1], parsed[0].set) != pm.Scenario.example(words[1])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("0.5m^2phi^2", "0.5 * m^2 * phi^2"),
        ("0.5m**2phi**2", "0.5 * m^2 * phi^2"),
        ("0.5φ^2m^2", "0.5 * phi^2 * m^2"),
        ("m^3phi + m^-4X", "m^3 * phi + m^-4 * X"),
        ("φ^4λ/4", "phi^4 * lambda / 4"),
        ("2×10^-10phi^2", "2 * 10^-10 * phi^2"),
        ("Lambda^4(1+cos(phi/f))", "Lambda^4 * (1 + cos(phi / f))"),
        ("Λ^4tanh(φ)^2", "Lambda^4 * tanh(phi)^2"),
        ("phi^n(1 - phi)", "phi^n * (1 - phi)"),
        ("e^-phi cos(phi)", "exp(-phi) * cos(phi)"),
        ("V0 ½ φ² + m^2 ½", "V0 * 0.5 * phi^2 + m^2 * 0.5"),
        ("V0*(10-3*phi)", "V0 * (10.0 - 3 * phi)"),
        ("phi^2*10 + 1 + 2*10 - 3", "phi^2 * 10.0 + 1 + 20 - 3"),
        ("1.8d-11 phi + 6d-6 d + 1.d-2", "1.8e-11 * phi + 6e-6 * d + 0.01"),
    ],
)
def test_formulas_of_the_first_release(typed, meant):
    for text in (typed, understood(typed, SYMBOLS)):
        assert parse_formula("formula", text, SYMBOLS) is parse_formula("formula", meant, SYMBOLS)


@pytest.mark.parametrize(
    "typed",
    [
        "phi^2n",
        "phi^2(n+1)",
        "e^-2phi",
        "e^-m phi^2",
        "2^-mφ",
        "2d-1",
        "1½",
        "6*10-6",
        "6 × 10 - 6",
    ],
)
def test_what_the_first_release_could_misread_is_refused(typed):
    with pytest.raises(pm.InputError, match=r"two things|power of ten"):
        parse_formula("formula", typed, SYMBOLS)


@pytest.mark.parametrize("typed", ["m^2(", "m^2(phi", "m^2sin(", "m^2sin", "e^phi(("])
def test_an_unfinished_factor_after_an_exponent_gets_a_message(typed):
    with pytest.raises(pm.InputError, match="Cannot read"):
        parse_formula("formula", typed, SYMBOLS)


def test_a_model_with_no_spaces_or_stars_runs(computed):
    typed = pm.Scenario.example("quadratic").replace(potential="0.5m^2phi^2")
    assert pm.compute(typed).n_s == pytest.approx(computed("quadratic").n_s, rel=1e-9)


@pytest.mark.parametrize("header", ["phi,U", "x,V(x)", "inflaton,V_eff", "col1,col2"])
def test_other_names_for_the_columns_of_a_potential(header, tmp_path):
    (tmp_path / "v.csv").write_text(f"{header}\n1,2\n3,4\n")
    assert read_table(tmp_path / "v.csv").columns(("phi",), ("v",)).tolist() == [[1, 2], [3, 4]]
