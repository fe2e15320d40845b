import math
import pickle

import numpy as np
import pytest
import sympy

import pyprimodal as pm
from pyprimodal.scenario.file import example_path

QUADRATIC, STEP = pm.Scenario.example("quadratic"), pm.Scenario.example("step_large")


def step(phi, m, c, d, phi_f):
    return m**2 * phi**2 / 2 * (1 - c * math.tanh((phi_f - phi) / d))


def assert_same(result, clean, tol=1e-5):
    k = np.geomspace(clean.k_min, clean.k_max, 40)
    expected = clean.shape(k, k, k)
    assert np.linalg.norm(result.shape(k, k, k) - expected) < tol * np.linalg.norm(expected)
    np.testing.assert_allclose(result.power(k), clean.power(k), rtol=tol)


def step_table(rows, digits=17):
    phi = np.linspace(11, 18.5, rows)
    return phi, [float(f"{step(x, **STEP.parameters):.{digits - 1}e}") for x in phi]


def test_a_sympy_expression(computed):
    phi, m = sympy.symbols(r"\varphi E", positive=True)
    potential = m**2 * sympy.Abs(phi) ** 2 * sympy.E / (2 * math.e)
    scenario = QUADRATIC.replace(potential=potential, parameters={"E": 6e-6})
    assert_same(pm.compute(scenario), computed("quadratic"), 1e-9)


def test_a_function_follows_its_parameters(computed):
    scenario = STEP.replace(potential=step)
    assert_same(pm.compute(scenario), computed("step_large"))
    assert_same(
        pm.compute(pickle.loads(pickle.dumps(scenario)).replace(c=5e-5)), computed("step_small")
    )


def test_a_function_is_followed_to_the_end_of_inflation_and_normalised(computed):
    scenario = pm.Scenario.example("starobinsky").replace(
        potential=lambda phi, M: 0.75 * M**2 * (1 - np.exp(-np.sqrt(2 / 3) * phi)) ** 2
    )
    assert_same(pm.compute(scenario), computed("starobinsky"))


def test_a_function_for_dbi_rolls_the_other_way(dbi):
    scenario = dbi.scenario.replace(potential=lambda phi: 5.2e-12 * (1 - 0.29 * phi**2 / 6))
    assert_same(pm.compute(scenario), dbi)


def test_a_saved_function_is_a_table_whose_parameters_are_fixed(tmp_path):
    result = pm.compute(QUADRATIC.replace(potential=lambda phi, m: m**2 * phi**2 / 2))
    result.save(tmp_path / "function.npz")
    for kept in (
        pm.load(tmp_path / "function.npz").scenario,
        pickle.loads(pickle.dumps(result.scenario)),
    ):
        assert_same(pm.compute(kept), result, 1e-9)
        with pytest.raises(pm.InputError, match="m cannot change"):
            kept.replace(m=1e-5)


def test_a_table_in_a_scenario_file(computed, tmp_path):
    rows = [
        f"{phi!r};{value!r}".replace(".", ",")
        for phi, value in np.transpose(step_table(5001)).tolist()
    ]
    (tmp_path / "V.csv").write_text("\n".join(["My step", "", "φ;V", *rows[::-1]]), "utf-16")
    text = (
        example_path("step_large").read_text().replace("potential =", 'potential_table = "V.csv" #')
    )
    (tmp_path / "step.toml").write_text(text)
    with pytest.warns(UserWarning, match="Nothing uses"):  # the formula's parameters are left over
        result = pm.compute(pm.Scenario.from_file(tmp_path / "step.toml"))
    assert_same(result, computed("step_large"))
    result.save(tmp_path / "step.npz")
    (tmp_path / "V.csv").unlink()
    assert pm.load(tmp_path / "step.npz").scenario == result.scenario


def test_rounding_in_a_table_is_not_taken_for_features(computed):
    phi = np.round(np.geomspace(11, 18.5, 700), 7)
    values = [float(f"{1.8e-11 * x**2:.7e}") for x in np.geomspace(11, 18.5, 700)]
    assert_same(pm.compute(QUADRATIC.replace(potential=(phi, values))), computed("quadratic"))


@pytest.mark.parametrize(("rows", "digits"), [(700, 17), (2001, 8)])
def test_a_table_that_cannot_give_tol_says_so(computed, rows, digits):
    with pytest.warns(pm.AccuracyWarning, match="more rows or digits"):
        result = pm.compute(STEP.replace(potential=step_table(rows, digits)))
    assert_same(result, computed("step_large"), 3 * result.error)


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        ([[1, 2], [3, 4], [5, 6]], "16 to"),
        (np.ones((20, 3)), "two columns"),
        (7.0, "formula in quotes"),
        ([(i // 2, i) for i in range(40)], "two values at phi"),
        (np.transpose(step_table(500))[330:], "runs off its table"),
        (np.transpose(step_table(500))[:400], "table that ends"),
        (lambda phi, mass: phi, "takes mass"),
        (lambda phi: math.sqrt(-phi), "not a finite real number"),
        (lambda phi: np.float32(phi) ** 2, "too noisy"),
        (sympy.besselj(0, sympy.Symbol("phi")), "Unknown function"),
    ],
    ids=range(10),
)
def test_bad_potentials(potential, message):
    with pytest.raises(pm.PrimodalError, match=message):
        pm.compute(QUADRATIC.replace(potential=potential))


def test_a_function_that_is_nearly_flat_is_right_or_says_so():
    function = pm.Scenario(
        potential=lambda phi: 1e-20 * (1 - 0.01 * phi**2),
        phi_start=1e-2,
        phi_pivot=1.3e-2,
        k_min=1e-3,
        k_max=0.2,
    )
    clean = pm.compute(function.replace(potential="1e-20 * (1 - 0.01 * phi^2)"))
    assert_same(pm.compute(function), clean)
    # Whether its rounding passes for a feature or only for an error depends on the last bits.
    with pytest.raises((pm.AccuracyWarning, pm.ModelError), match="a formula"):
        pm.compute(function.replace(phi_start=2e-5, phi_pivot=2.6e-5))
    with pytest.raises(pm.InputError, match="too flat"):
        pm.compute(function.replace(phi_start=2e-6, phi_pivot=2.6e-6))


def test_a_function_with_a_kink():
    clean = pm.compute(QUADRATIC.replace(potential="m^2 * (phi^2 / 2 + 2 * abs(phi - 15.5))"))
    kinked = QUADRATIC.replace(potential=lambda phi, m: m**2 * (phi**2 / 2 + 2 * abs(phi - 15.5)))
    assert_same(pm.compute(kinked), clean)
