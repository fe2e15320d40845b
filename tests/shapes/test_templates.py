from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq

import pyprimodal as pm
from pyprimodal import templates

A_S = 2.1e-9
EVERY = {
    "local": templates.local(n_s=0.96),
    "equilateral": templates.equilateral(n_s=0.96),
    "orthogonal": templates.orthogonal(n_s=0.96),
    "constant": templates.constant(),
    "eft": templates.eft(),
    "maldacena": templates.maldacena(0.01, 0.02),
    "dbi": templates.dbi(0.1, running=-0.1),
    "cosine": templates.cosine(30.0, envelope=templates.dbi(0.1)),
    "log_cosine": templates.log_cosine(3.0),
    "step": templates.step(1e-4, 0.01, 0.01, -20.0),
    "resonance": templates.resonance(1e-3, 5.0),
}


def close(found, expected, rtol=1e-12):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=0)


def monomials(sides, *powers):
    orders = set(permutations((*powers, 0, 0)[:3]))
    return sum(sides[0] ** p * sides[1] ** r * sides[2] ** s for p, r, s in orders)


def on_tetrapyd(result, *shapes):
    rule = pm.tetrapyd_quadrature(result.k_min, result.k_max, 40)
    *sides, weights = (part.reshape(-1, 40, 40) for part in rule)
    return [(shape(*sides) * np.sqrt(weights)).ravel() for shape in shapes]


def test_every_template_is_tested():
    assert sorted(EVERY) == templates.__all__


@pytest.mark.parametrize("name", EVERY)
def test_templates_are_symmetric_broadcast_and_expand(name, triangles):
    shape = EVERY[name]
    for sides in permutations(triangles):
        assert np.array_equal(shape(*sides), shape(*triangles))
    assert isinstance(shape(1, 1, 1), float)
    assert shape([[0.1], [0.2]], [0.1, 0.15, 0.2], 0.1).shape == (2, 3)
    assert shape([], [], []).shape == (0,)
    assert pm.relative_difference(pm.expand(shape, 0.02, 0.2, size=25), shape) < 1e-5


@pytest.mark.parametrize(
    ("factory", "weights"),
    [
        (templates.local, (1 / 3, 0, 0)),
        (templates.equilateral, (-1, -2, 1)),
        (templates.orthogonal, (-3, -8, 3)),
        (templates.constant, (0, 1, 0)),
    ],
)
def test_plancks_definitions(factory, weights, triangles):
    k = np.array(triangles)
    roots = np.cbrt(9 / 25 * 2 * np.pi**2 * 3e-9 * (k / 0.02) ** -0.04 / k**3)  # of Phi's spectrum
    terms = [monomials(roots, *powers) for powers in ((3, 3), (2, 2, 2), (1, 2, 3))]
    b_phi = 6 * -7.0 * np.dot(weights, terms)
    found = factory(fnl=-7.0, A_s=3e-9, n_s=0.96, k_pivot=0.02)(*k)
    close(found, (5 / 3) ** 3 * b_phi * k.prod(axis=0) ** 2, 1e-7)


def test_eft_has_the_given_fnl():
    equilateral = 18 / 5 * 3 * (2 * np.pi**2 * A_S) ** 2
    close(templates.eft(3.0)([1, 1], [1, 2], [1, 2]), equilateral * np.array([1, 27 * 4 / 125]))


def test_maldacena_obeys_the_consistency_relation():
    close(templates.maldacena(0.01, 0.03)(1, 1, 1e-6), 0.05 * (2 * np.pi**2 * A_S) ** 2 * 1e6, 1e-9)


@pytest.mark.parametrize("sides", [(1, 1, 1), (5, 4, 2), (9, 2, 1), (10**9, 10**9, 1)])
def test_dbi_matches_exact_arithmetic_even_when_squeezed(sides):
    terms = {(5,): 1, (1, 4): 2, (2, 3): -3, (1, 1, 3): 2, (1, 2, 2): -8}
    top = sum(weight * monomials(sides, *powers) for powers, weight in terms.items())
    ratio = Fraction(top, monomials(sides, 1, 1, 1) * sum(sides) ** 2)
    close(templates.dbi(0.1)(*sides), 2 * np.pi**4 * A_S**2 * 99 * float(ratio))


def test_dbi_has_its_known_fnl_and_running():
    shape = templates.dbi(0.1, running=-0.2, k_pivot=2.0)
    close(shape(2, 2, 2), templates.local(-35 / 108 * 99)(2, 2, 2))
    close(shape(6, 6, 6) / shape(2, 2, 2), 3**-0.2)


def test_cosines_multiply_their_envelope(triangles, dbi):
    total = sum(triangles)
    flat = templates.constant()(*triangles)
    close(templates.cosine(40.0, 0.3)(*triangles), flat * np.cos(40 * total + 0.3), 1e-9)
    expected = dbi.shape(*triangles) * np.cos(4 * np.log(total) + 0.3)
    close(templates.log_cosine(4.0, 0.3, dbi.shape)(*triangles), expected, 1e-8)


@pytest.mark.parametrize("x", ["1e-8", "0.01", "0.7", "1.999", "2.001", "30"])
def test_step_matches_high_precision_on_both_sides_of_its_series(x):
    x = sympy.Float(x, 80)
    cos, sin = sympy.cos(x) / x**2, sympy.sin(x) / x**3
    x0 = -(x**4 - 9 * x**2 + 54) * cos + (2 * x**4 - 27 * x**2 + 54) * sin
    x1 = 3 * (x**2 - 6) * cos + (x**2 - 6) * (x**2 - 3) * sin
    x2 = -(x**2 - 9) * cos + (4 * x**2 - 9) * sin
    sides = (2, 3, 4)
    bracket = float(-x0 * 24 - x1 * monomials(sides, 1, 2) + x2 * 9 * monomials(sides, 2))
    y, size = np.pi * float(x) * 0.01 / (2 * np.sqrt(0.04)), 6e-4 / (0.02 + 3e-4)
    expected = (2 * np.pi) ** 4 * A_S**2 / (4 * 24) * size / 2 * y / np.sinh(y) * bracket
    close(templates.step(1e-4, 0.01, 0.02, -float(x) / 9)(*sides), expected, 1e-11)


def test_step_survives_any_width():
    assert templates.step(1e-4, 1.0, 0.01, -1e6)(1, 1, 1) == 0
    sudden, narrow = (templates.step(1e-4, d, 0.01, -5.0)(1, 1, 1) for d in (0.0, 1e-12))
    close(sudden, narrow)


def test_resonance_closed_form():
    theta = 20 * np.log(9) + 0.4
    bracket = np.sin(theta) + np.cos(theta) * sum(a / b for a, b in permutations((2, 3, 4), 2)) / 20
    amplitude = (2 * np.pi) ** 4 * A_S**2 * 3 * np.sqrt(2 * np.pi) / 8 * 0.01 * 20**1.5
    close(templates.resonance(0.01, 20.0, 0.4)(2, 3, 4), amplitude * bracket)


def test_maldacena_has_the_computed_amplitude(computed):
    result = computed("quadratic_deep")
    pivot = result.background(0.0)
    shape = templates.maldacena(float(pivot.epsilon), float(pivot.eta), result.A_s)
    assert pm.relative_difference(shape, result) < 5e-5


@pytest.mark.parametrize(("name", "limit"), [("dbi_deep", 2e-3), ("dbi", 0.05)])
def test_dbi_has_the_computed_amplitude(computed, name, limit):
    result = computed(name)
    running = 2 * (result.n_s - 1) - 2 * float(result.background(0.0).epsilon_s)
    assert pm.relative_difference(templates.dbi(result.c_s, result.A_s, running), result) < limit


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"phi_start": 100.5, "phi_pivot": 100.0, "phi_f": 100.04, "d": 4e-4, "c": 1e-7}, 0.005),
        ({}, 0.25),
    ],
)
def test_step_matches_the_computed_one(changes, expected):
    scenario = pm.Scenario.example("step_small").replace(**changes)
    result, smooth = pm.compute(scenario), pm.compute(scenario.replace(c=0.0))
    given, background = scenario.parameters, smooth.background
    state = background(brentq(lambda N: background(N).phi - given["phi_f"], -5, 0))
    shape = templates.step(
        given["c"], given["d"], float(state.epsilon), float(state.tau_s), smooth.A_s, smooth.n_s
    )
    whole, rest, step = on_tetrapyd(result, result.shape, smooth.shape, shape)
    error = np.linalg.norm(whole - rest - step) / np.linalg.norm(whole - rest)
    assert error == pytest.approx(expected, rel=0.2)


def test_resonance_matches_the_computed_one(computed):
    result = computed("resonant")
    smooth = pm.compute(result.scenario.replace(amplitude=0.0))
    speed = float(np.sqrt(2 * smooth.background(-0.8).epsilon))  # when K = 0.3 resonates
    pair = [
        templates.resonance(1e-7 / (0.01 * speed), speed / 0.01, phase, smooth.A_s, smooth.n_s)
        for phase in (0.0, np.pi / 2)
    ]
    whole, rest, *columns = on_tetrapyd(result, result.shape, smooth.shape, *pair)
    weights, (miss,), *_ = np.linalg.lstsq(np.transpose(columns), whole - rest)
    assert np.hypot(*weights) == pytest.approx(1, abs=0.045)
    assert np.sqrt(miss) < 0.07 * np.linalg.norm(whole - rest)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: templates.local(fnl=np.nan), "fnl"),
        (lambda: templates.equilateral(A_s=0), "A_s"),
        (lambda: templates.orthogonal(n_s=96), "n_s"),
        (lambda: templates.eft(k_pivot=-1), "k_pivot"),
        (lambda: templates.maldacena(-0.01, 0.0), "epsilon"),
        (lambda: templates.maldacena(0.01, "small"), "eta"),
        (lambda: templates.dbi(0), "c_s"),
        (lambda: templates.dbi(1.5), "c_s"),
        (lambda: templates.cosine(np.inf), "frequency"),
        (lambda: templates.log_cosine(1.0, envelope=2.0), "envelope"),
        (lambda: templates.step(1e-4, -0.01, 0.01, -1.0), "width"),
        (lambda: templates.step(-0.01, 0.01, 0.01, -1.0), "climb"),
        (lambda: templates.step(1e-4, 0.01, 0.01, 0.0), "tau_f"),
        (lambda: templates.resonance(0.1, 0.0), "frequency"),
        (lambda: templates.local()(1, 1, 0), "positive"),
        (lambda: templates.local()([1, 2], [1, 2, 3], 1), "broadcast"),
        (lambda: pm.expand(templates.local, 0.01, 0.1), "fnl"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()
