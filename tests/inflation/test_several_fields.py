"""Several fields against one, against themselves in other coordinates, and against closed forms."""

import numpy as np
import pytest
import sympy
from scipy.optimize import minimize_scalar

import pyprimodal as pm
from pyprimodal.inflation.several.geometry import Geometry
from pyprimodal.inflation.several.model import compile_fields
from pyprimodal.inin.timegrid import end_factors
from pyprimodal.scenario.formula import parse_formula

RANGE = {"k_min": 0.002, "k_max": 0.2}
QUADRATIC = pm.Scenario.example("quadratic")


def as_fields(scenario, **changes):
    """One field, typed so that it takes the route of several."""
    settings = {
        "fields": ["phi"],
        "potential": scenario.potential,
        "parameters": scenario.parameters,
        "phi_start": [scenario.phi_start],
        "phi_pivot": {"phi": scenario.phi_pivot},
        "k_min": scenario.k_min,
        "k_max": scenario.k_max,
    }
    return pm.Scenario(**{**settings, **changes})


def assert_same(first, second, tol):
    k = np.geomspace(first.k_min, first.k_max, 30)
    np.testing.assert_allclose(first.power(k), second.power(k), rtol=tol)
    assert pm.relative_difference(first, second) < tol


@pytest.mark.parametrize("name", ["quadratic", "step_large", "resonant"])
def test_one_field_by_either_route(name, computed):
    result = pm.compute(as_fields(pm.Scenario.example(name)), tol=1e-6)
    assert result.settings["hamiltonian"] == "flat"
    assert_same(result, computed(name, tol=1e-7), 1e-6)
    assert result.isocurvature_power(0.05) < 1e-25 * result.A_s


def test_the_modes_of_one_field_by_either_route():
    flat, comoving = (s.modes([0.05]) for s in (as_fields(QUADRATIC), QUADRATIC))
    outside = (comoving.N > 0) & (comoving.N < 3)
    for name in ("zeta", "dzeta"):
        found = np.interp(comoving.N[outside], flat.N, getattr(flat, name)[0].data)
        np.testing.assert_allclose(found, getattr(comoving, name)[0, outside], rtol=0.05)


@pytest.mark.parametrize("mass", ["0", "m^2 * chi^2 / 8", "400 * m^2 * chi^2"])
def test_a_field_that_nothing_couples_to_changes_nothing(mass, computed):
    potential = f"{QUADRATIC.potential} + {mass}"
    scenario = as_fields(QUADRATIC, fields=["chi", "phi"], potential=potential, phi_start=[0, 18])
    assert_same(pm.compute(scenario, tol=1e-6), computed("quadratic", tol=1e-7), 1e-6)


def test_the_isocurvature_of_a_massless_spectator_is_that_of_a_tensor():
    scenario = as_fields(QUADRATIC, fields=["phi", "chi"], phi_start=[18, 0], readout_efolds=20)
    result, k = pm.compute(scenario), np.array([0.001, 0.1])
    expected = result.tensor_power(k) / (16 * result.background(20.0).epsilon)
    np.testing.assert_allclose(result.isocurvature_power(k), expected, rtol=1e-5)


def in_other_coordinates(scenario, old_of_new, new_start):
    """The same model, with each old field a function of new ones, x0, x1, ..."""
    old, new = sympy.symbols(scenario.fields), sympy.symbols(f"x:{len(scenario.fields)}")
    names = {name: sympy.Symbol(name) for name in [*scenario.parameters, *scenario.fields]}
    mapping = sympy.Matrix(old_of_new(*new))

    def typed(text):
        return sympy.sympify(str(text), names).subs(dict(zip(old, mapping, strict=True)))

    rows = scenario.metric or np.eye(len(old)).tolist()
    jacobian = mapping.jacobian(new)
    metric = jacobian.T * sympy.Matrix([[typed(entry) for entry in row] for row in rows]) * jacobian
    start = sympy.nsolve(mapping - sympy.Matrix(scenario.phi_start), new, new_start, prec=30)
    slopes = jacobian.subs(dict(zip(new, start, strict=True))).solve(
        sympy.Matrix(scenario.dphi_start)
    )
    return scenario.replace(
        fields=[str(x) for x in new],
        potential=typed(scenario.potential),
        metric=[[str(entry) for entry in row] for row in metric.tolist()],
        phi_start=[float(x) for x in start],
        dphi_start=[float(x) for x in slopes],
    )


@pytest.mark.parametrize(
    ("name", "old_of_new", "guess"),
    [
        ("double_quadratic", lambda r, t: [r * sympy.cos(t), r * sympy.sin(t)], [17, 0.8]),
        ("hyperbolic", lambda x, y: [x + 3 * y, y], [15, 0]),
        ("hyperbolic", lambda x, y: [x + 20 * y**2, y * (1 + x / 30)], [15, 0]),
        ("three_fields", lambda x, y, z: [x + y * z / 3, y + z / 2, sympy.sinh(z)], [14, 1, 1]),
    ],
    ids=["polar", "shear", "curved shear", "three"],
)
def test_a_change_of_coordinates_changes_nothing(name, old_of_new, guess, computed):
    changed = in_other_coordinates(pm.Scenario.example(name), old_of_new, guess)
    assert_same(pm.compute(changed, tol=1e-7), computed(name, tol=1e-7), 2e-7)


@pytest.mark.parametrize("mass", [2.5, 3.5])
def test_a_heavy_field_rings_in_the_squeezed_limit(mass):
    """S goes as sqrt(k_L / k_S) cos(mu ln(k_L / k_S)), with mu^2 = m^2 / H^2 - 9/4."""
    valley = f"{mass**2 / 6} * (r - 0.002)^2 + 1e3 * (r - 0.002)^3"
    scenario = pm.Scenario(
        fields=["r", "theta"],
        potential=f"1e-16 * (1 + 1e-6 * theta + {valley})",
        metric=["1", "r^2"],
        phi_start=[0.002, 0.0],
        efolds_after_start=30,
        readout_efolds=25,
        k_min=1e-5,
        k_max=0.2,
    )
    result = pm.compute(scenario, tol=1e-6)
    ratio = np.geomspace(1e-4, 1e-2, 200)
    scaled = result.shape(0.2, 0.2, 0.2 * ratio) / np.sqrt(ratio)

    def misfit(mu):
        smooth = [ratio**-1.5, ratio**-1.5 * np.log(ratio), ratio**0.5, ratio**1.5]
        terms = np.array([np.cos(mu * np.log(ratio)), np.sin(mu * np.log(ratio)), *smooth]).T
        return np.linalg.lstsq(terms, scaled / np.abs(scaled).max())[1][0]

    coarse = min(np.arange(0.5, 6, 0.1), key=misfit)
    found = minimize_scalar(misfit, bounds=(coarse - 0.1, coarse + 0.1)).x
    assert found == pytest.approx(
        np.sqrt(result.background(0.0).masses_squared[0] - 2.25), rel=0.01
    )
    assert found == pytest.approx(np.sqrt(mass**2 - 2.25), rel=0.1)


def test_a_very_heavy_field_is_integrated_out(computed):
    """With its usual couplings, the Higgs of Higgs-R^2 inflation has m = 360 H."""
    light = computed("higgs_r2")
    heavy = pm.compute(
        light.scenario.replace(xi=3000, lam=0.01, M=1.7e-5, phi_start=[54, 0.118512])
    )
    assert heavy.settings["nodes"] < 30
    assert heavy.fnl(0.1, 0.08, 0.05) == pytest.approx(light.fnl(0.1, 0.08, 0.05), rel=2e-3)


def test_the_tensors_of_a_sphere():
    """On the unit sphere R_IJ = v_I v_J - v^2 delta_IJ, and the curvature has no derivative."""
    one, sine = (parse_formula("", text, ["a", "b"]) for text in ("1", "sin(a)^2"))
    model = compile_fields(["a", "b"], one, [[one, 0 * one], [0 * one, sine]], None, [])
    geometry = Geometry(model, np.array([[0.7, 0.2, 0.03, -0.05, 1, 0, 0, 1 / np.sin(0.7)]]))
    v = geometry.v[0]
    np.testing.assert_allclose(geometry.tide[0], np.outer(v, v) - v @ v * np.eye(2), atol=1e-15)
    np.testing.assert_allclose(geometry.cubic().potential, 0, atol=1e-15)


def test_the_end_correction_has_order_nine():
    def error(step):
        x = np.arange(-40, step / 2, step)
        return abs(step * end_factors(len(x)) @ np.exp(x) - 1)

    assert error(0.25) < 1e-8
    assert error(0.5) / error(0.25) > 2**8


def test_the_parts_add_up(computed, triangles):
    result = computed("hyperbolic")
    parts, sides = result.contributions(), np.clip(triangles, result.k_min, None)
    assert set(parts) == {"lapse", "shift", "potential", "curvature", "second-order zeta"}
    total = sum(part.shape(*sides) for part in parts.values())
    np.testing.assert_allclose(total, result.shape(*sides), rtol=1e-7)


def test_a_default_readout_is_that_of_frozen_modes(computed):
    scenario = pm.Scenario.example("double_quadratic")
    late = pm.compute(scenario.replace(readout_efolds=57), tol=1e-6)
    assert_same(pm.compute(scenario.replace(readout_efolds=None), tol=1e-6), late, 2e-6)


def test_zeta_that_changes_at_the_end_of_inflation_gets_a_warning():
    scenario = pm.Scenario(
        fields=["phi", "chi"],
        potential="1e-11 * (phi^2 + 0.8 * chi^2)",
        phi_start=[16, 5],
        efolds_before_end=50,
        **RANGE,
    )
    with pytest.warns(pm.AccuracyWarning, match="still changing.*reheating"):
        default = pm.compute(scenario)
    chosen = pm.compute(default.scenario.replace(readout_efolds=50))
    assert_same(default, chosen, 1e-5)


def test_a_pause_between_two_stages_is_not_the_end():
    scenario = pm.Scenario(
        fields=["phi", "chi"],
        potential="1e-14 * (phi^2 + 2500 * chi^2)",
        phi_start=[10, 14],
        efolds_before_end=55,
        **RANGE,
    )
    background = scenario.background()
    assert 25 < background.pauses[0][0] < background.pauses[-1][1] < 40
    assert background.samples.phi[0, -1] == pytest.approx(1.009, abs=1e-3)


def test_one_field_that_turns_round_while_its_modes_cross():
    """Thrown almost to a hilltop, a free field falls back. Then zeta = -ln(phi) / rate, exactly."""
    rate, decay = np.roots([1, 3, -0.06])[::-1]
    scenario = pm.Scenario(
        potential="1e-50 * (1 - 0.01 * phi^2)",
        phi_start=1e-7,
        dphi_start=1e-7 * decay * (1 - 1e-9),
        efolds_after_start=9,
        **RANGE,
    )
    result = pm.compute(scenario)
    assert result.background(-3.0).dphi < 0 < result.background(1.0).dphi
    assert result.n_s == pytest.approx(1 - 2 * rate, abs=1e-6)
    fnl = result.fnl([0.2, 0.05, 0.004], [0.2, 0.04, 0.003], [0.002, 0.03, 0.002])
    np.testing.assert_allclose(fnl, 5 / 6 * rate, rtol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"metric": [["1", "0.1"], ["0.2", "1"]]}, "must be symmetric"),
        ({"metric": [["1", "0"], ["0.1 * (phi - 12)", "1"]]}, "must be symmetric"),
        ({"metric": ["1", "-1"]}, "not positive at the start"),
        ({"metric": ["1", "chi - 8"], "dphi_start": None}, "not positive|singular"),
        ({"metric": ["(chi - 8)^2", "1"], "phi_start": [0, 12], "dphi_start": None}, "singular"),
        ({"coupling": "-1"}, "must be positive"),
        ({"readout_efolds": 1.0}, "has not crossed"),
        ({"readout_efolds": 200.0}, "never reached"),
        ({"dphi_start": [3, 0]}, "below 3"),
        ({"potential": "m1^2", "dphi_start": None}, "no attractor"),
        ({"efolds_after_start": 3}, "too late"),
        ({"potential": "m1^2 * phi^2 - m2^2 * chi^2"}, "negative"),
    ],
)
def test_models_that_cannot_be_solved(changes, message):
    with pytest.raises(pm.ModelError, match=message):
        pm.compute(pm.Scenario.example("double_quadratic").replace(**changes))


def test_a_readout_soon_after_the_crossing_shows_in_the_error():
    with pytest.warns(pm.AccuracyWarning, match="not far enough outside"):
        pm.compute(pm.Scenario.example("double_quadratic").replace(readout_efolds=6))


@pytest.mark.parametrize("option", [{"method": "taper"}, {"hamiltonian": "local"}])
def test_options_for_one_field_are_refused(option):
    with pytest.raises(pm.InputError, match="one field"):
        pm.compute(pm.Scenario.example("double_quadratic"), **option)


def test_ultra_slow_roll_that_is_read_unfrozen_has_an_fnl_of_five_halves():
    scenario = pm.Scenario(
        potential="1e-50 + 0 * phi",
        phi_start=0.0,
        dphi_start=0.01,
        efolds_after_start=6,
        readout_efolds=9,
        k_min=0.02,
        k_max=0.05,
    )
    assert pm.compute(scenario, tol=1e-4).fnl(0.05, 0.04, 0.03) == pytest.approx(2.5, rel=1e-4)


def test_the_background_takes_no_times_and_refuses_what_is_no_time(computed):
    background = computed("double_quadratic").background
    state = background(np.zeros((3, 0)))
    assert (state.H.shape, state.phi.shape) == ((3, 0), (2, 3, 0))
    for wrong in ("soon", 1j, [1, [2]]):
        with pytest.raises(pm.InputError, match="e-folds"):
            background(wrong)
