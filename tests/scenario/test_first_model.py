"""The least that a scenario needs, and what a newcomer types."""

import json
import re

import pytest

import pyprimodal as pm

LEAST = {"potential": "m^2 phi^2 / 2", "parameters": {"m": 6e-6}, "efolds_before_end": 55}


def from_text(tmp_path, text):
    path = tmp_path / "model.toml"
    path.write_text(text, encoding="utf-8")
    return pm.Scenario.from_file(path)


def test_a_potential_its_parameters_and_the_efolds_are_enough(tmp_path):
    scenario = from_text(
        tmp_path,
        '[model]\npotential = "m^2 phi^2 / 2"\n[parameters]\nm = 6e-6\n'
        "[background]\nefolds_before_end = 55\n",
    )
    assert scenario == pm.Scenario(**LEAST)
    result = pm.compute(scenario)
    assert (result.k_min, result.k_max) == (3e-5, 0.35)
    assert result.n_s == pytest.approx(1 - 2 / 55, abs=5e-4)


@pytest.mark.parametrize(
    ("given", "ends"),
    [
        ({"k_max": 10}, (3e-5, 10)),
        ({"k_min": 1e-3}, (1e-3, 0.35)),
        ({"k_pivot": 0.002}, (3e-5, 0.35)),
        ({"k_pivot": 1, "k_min": 2, "k_max": 3}, (2, 3)),
    ],
)
def test_an_end_that_is_left_out_is_the_cmbs(given, ends):
    scenario = pm.Scenario(**LEAST, **given)
    assert (scenario.k_min, scenario.k_max) == ends


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"k_min": 1}, "Give k_max.*k_min = 1 leaves none"),
        ({"k_max": 1e-5}, "Give k_min.*k_max = 1e-05 leaves none"),
        ({"k_pivot": 1}, "Give k_min and k_max.*another unit"),
        ({"fields": ["phi", "chi"]}, r"add phi_start = \[phi, chi\]"),
    ],
)
def test_what_has_no_default_is_asked_for(given, said):
    with pytest.raises(pm.InputError, match=said):
        pm.Scenario(**LEAST, **given)


def with_model(tmp_path, lines, parameters="m = 6e-6", background=""):
    return from_text(
        tmp_path,
        f"[model]\n{lines}\n[parameters]\n{parameters}\n"
        f"[background]\nefolds_before_end = 55\n{background}\n",
    )


@pytest.mark.parametrize(
    "line",
    [
        'potential = "V(phi) = m^2 phi^2 / 2"',
        'potential = "V = m^2 phi^2 / 2"',
        'potential = "V[phi_] := m^2 phi^2 / 2"',
        "potential = U(φ) = m^2 phi^2 / 2",
        'V(phi) = "m^2 phi^2 / 2"',
        "V(φ) = m^2 phi^2 / 2",
        'V = "m^2 phi^2 / 2"',
    ],
)
def test_a_left_side_is_understood(tmp_path, line):
    assert with_model(tmp_path, line) == pm.Scenario(**LEAST)


@pytest.mark.parametrize("name", ["M_pl", "Mpl", "M_Pl", "M_P", "Mp", "M_{pl}", "M_Planck"])
def test_the_planck_mass_is_one(tmp_path, name):
    typed = with_model(
        tmp_path,
        f'potential = "m^2 {name}^2 (phi / {name})^2 / 2"',
        f'm = "6e-6 {name}"',
        f"phi_start = 18 {name}",
    )
    expected = pm.Scenario(**LEAST, phi_start=18).background()(0.0).H
    assert pytest.approx(expected, rel=1e-12, abs=0) == typed.background()(0.0).H


def test_a_planck_mass_that_is_defined_keeps_its_value(tmp_path):
    with pytest.warns(UserWarning, match="does not set the units"):
        scenario = with_model(tmp_path, 'V = "m phi^2"', 'm = "3 M_pl"\nM_pl = 2')
    assert scenario.parameters["m"] == 6


def test_a_unit_in_a_list_is_no_entry(tmp_path):
    lines = 'fields = [phi, chi]\nV(chi, phi) = "m^2 (phi^2 + chi^2)"'
    assert with_model(tmp_path, lines, background="phi_start = 9 Mpl 8 Mpl").phi_start == (9, 8)
    with pytest.raises(pm.InputError, match="has 1 value"):
        with_model(tmp_path, lines, background="phi_start = 9 Mpl")


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        (['V(chi) = "m chi^2"'], r'fields = \["chi"\]'),
        (['potential = "V(phi, chi) = m chi^2"'], r'fields = \["phi", "chi"\]'),
        (['potential = "W(phi) = m phi^2"'], "right-hand side alone"),
        (['V = "m phi^2"\nf(phi) = "1"'], "call it warp or coupling"),
        (['V = "m phi^2"\npotential = "m"'], "given twice"),
        (['V = "m phi^2 / m_pl^2"'], "reduced or not"),
        (['V = "m phi^2 / M_pl"', "m = 1\nMpl = 2"], "Did you mean 'Mpl'"),
        (['V = "m phi^2"', "m = 1", 'readout_efolds = "9 m"'], "may be formulas of"),
        (['V = "m phi^2"', "m = 1", "N_star = 55"], "are efolds_before_end"),
        ([r'V = "m \tanh(phi)"'], r"LaTeX.*\\t of \\tanh turned into a tab"),
        ([r'V = "\frac{m}{2} phi^2"'], r"LaTeX.*\\f of \\frac"),
        ([r'V = "m \phi^2"'], "LaTeX.*no backslashes"),
        ([r'potential = "V(\phi) = m \phi^2"'], "LaTeX.*no backslashes"),
        (['V = """m\n\\phi^2"""'], "LaTeX.*no backslashes"),
        (['V = "m"\nfields = ["\\theta"]'], r"'\\theta' cannot name a field"),
        ([r'V = "m \[Phi]^2"'], "Mathematica.*Type phi"),
        (['V = "m phi^2"', "m = 6*^-6"], "Mathematica.*6e-6"),
        (['V = "m (1 - E^(-phi))^2"'], r"type exp\(x\)"),
    ],
)
def test_what_is_pasted_or_unclear_is_named(tmp_path, parts, said):
    with pytest.raises(pm.InputError, match=said):
        with_model(tmp_path, *parts)


def test_a_tab_is_still_a_space():
    assert pm.Scenario(**LEAST).replace(potential="m^2\tphi^2\n/ 2").background().end > 0


def test_a_parameter_given_as_an_argument_is_told_where_it_goes():
    with pytest.raises(pm.PrimodalError, match=r'parameters=\{"m": 6e-06\}') as caught:
        pm.Scenario(potential="m^2 phi^2", m=6e-6, efolds_before_end=55)
    assert isinstance(caught.value, TypeError)
    with pytest.raises(TypeError, match="from_file"):
        pm.Scenario("model.toml")


def test_a_file_copied_with_its_markdown_fence_is_read(tmp_path):
    pm.Scenario(**LEAST).save(tmp_path / "saved.toml")
    fenced = f"```toml\n{(tmp_path / 'saved.toml').read_text()}```\n"
    assert from_text(tmp_path, fenced) == pm.Scenario(**LEAST)


@pytest.mark.parametrize(
    "model",
    [
        {"potential": "1e-11 (phi^2 + 4 chi^2)", "phi_start": [5, 5]},
        {"potential": "1e-11 (phi^2 + 4 chi^2)", "phi_start": [14, 6]},
        {"potential": "1e-9 (1 + cos(phi / 7)) + 1e-8 chi^2", "phi_start": [10, 0]},
        {"potential": "1e-11 phi^2 + 1e-9 chi^2", "metric": ["4", "phi^2"], "phi_start": [6, 0]},
        {"potential": "phi^4 / 30", "coupling": "1 + 17000 phi^2", "phi_start": [0.03]},
    ],
)
def test_the_start_that_an_error_suggests_is_early_enough(model):
    fields = ["phi", "chi"][: len(model["phi_start"])]
    late = pm.Scenario(fields=fields, efolds_before_end=55, **model)
    with pytest.raises(pm.ModelError, match="try phi_start") as caught:
        pm.compute(late, tol=1e-3)
    suggested = json.loads(re.search(r"phi_start = (\[.*\])", str(caught.value))[1])
    assert late.replace(phi_start=suggested).background().samples.N[0] < -13
