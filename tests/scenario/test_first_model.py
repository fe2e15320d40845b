"""The least that a scenario needs, and what a newcomer types."""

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
