import gc
import math
import random
import subprocess
import sys
import weakref

import numpy as np
import pytest
import sympy

import pyprimodal as pm
from pyprimodal.formulas.expression import FUNCTIONS, apply, number, symbol, walk
from pyprimodal.formulas.program import write_program
from pyprimodal.scenario.formula import migrated_formula, parse_formula, understood

PHI, OTHER = symbol("phi"), symbol("other")
NAMES = ["phi", "a", "n"]


def value(expression, phi):
    program = write_program((PHI, OTHER), [symbol("a"), symbol("n")], {}, [expression])
    return program.bind([0.7, 3.0])(np.array([phi]), np.zeros(1))[0, 0]


def parse(text):
    return parse_formula("potential", text, NAMES)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"abs", "sign"}))
def test_three_derivatives_of_each_function_match_sympy(name):
    x, at = sympy.Symbol("x"), 1.3 if name == "acosh" else 0.6
    ours, theirs = apply(name, PHI**2) / PHI**3, getattr(sympy, name)(x**2) / x**3
    for _ in range(3):
        ours, theirs = ours.derivative(PHI), theirs.diff(x)
        assert value(ours, at) == pytest.approx(float(theirs.subs(x, at)), rel=1e-10)


def drawn(rng, depth):
    """A formula as someone might type it, and the same in Python."""
    if depth == 0:
        return rng.choice(
            [("φ", "phi"), ("a", "a"), ("1.5d0", "1.5"), ("½", ".5"), ("φⁿ", "phi**n"), ("π", "pi")]
        )
    typed, python = rng.choice(
        [
            *[("{} + {}", "{} + {}"), ("{} − {}", "{} - {}"), ("{}·{}", "{}*{}")],
            *[("{}/{}", "{}/{}"), ("({}) [{}]", "({})*({})"), ("-({})²*{}", "-({})**2*{}")],
            *[("2^-tanh({})*{}", "2**-tanh({})*{}"), ("max({}, {})", "max({}, {})")],
            ("(2 + sin({}))^cos({})", "(2 + sin({}))**cos({})"),
            ("e^(sin({}))/(2 cosh(sin({}))^2)", "exp(sin({}))/(2*cosh(sin({}))**2)"),
        ]
    )
    left, right = drawn(rng, depth - 1), drawn(rng, rng.randrange(depth))
    return typed.format(left[0], right[0]), python.format(left[1], right[1])


def test_random_formulas_match_python_and_read_back():
    rng, compared = random.Random(1), 0
    for _ in range(300):
        typed, python = drawn(rng, 3)
        try:
            low, exact, high = (
                eval(python, {**vars(math), "a": 0.7, "n": 3, "phi": 0.83 + step})
                for step in (-1e-6, 0, 1e-6)
            )
        except ZeroDivisionError:
            continue
        if ") [" in typed and "/" in typed:
            continue  # A product with no sign after a division is refused.
        expression, compared = parse(typed), compared + 1
        assert value(expression, 0.83) == pytest.approx(exact, rel=1e-10, abs=1e-12), typed
        slope = value(expression.derivative(PHI), 0.83)
        assert slope == pytest.approx((high - low) / 2e-6, rel=1e-5, abs=1e-6), typed
        assert parse(understood(typed, NAMES)) is expression
    assert compared > 150


def test_any_text_is_refused_or_read_as_python_reads_its_explicit_form():
    rng, read = random.Random(2), 0
    pieces = [*"φan2½²ⁿ⁻+-*/^() ", "10", "phi", "1.5", "sin(", "e^", "×"]
    for _ in range(6000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 7)))
        try:
            expression = parse(text)
        except pm.InputError:
            continue
        explicit, read = understood(text, NAMES), read + 1
        assert parse(explicit) is expression, text
        try:
            exact = eval(explicit.replace("^", "**"), {**vars(math), "a": 0.7, "n": 3, "phi": 0.83})
        except ArithmeticError:
            continue
        if not isinstance(exact, complex) and abs(exact) < 1e90:
            assert value(expression, 0.83) == pytest.approx(exact, rel=1e-11, abs=1e-14), text
    assert read > 300


@pytest.mark.parametrize(
    ("text", "then"),
    [
        ("phi^2n", "phi^2 * n"),
        ("e^-2phi", "e^(-2) * phi"),
        ("e^-a phi", "e^(-a) * phi"),
        ("phi^2(1 + a)", "phi^2 * (1 + a)"),
        ("6×10−6 + phi", "6 * 10.0 - 6 + phi"),
        ("2×1015 phi", "2 * 1015 * phi"),
        ("1½ phi", "1 * (1 / 2) * phi"),
    ],
)
def test_what_could_mean_two_things_is_refused_but_stored_text_keeps_its_meaning(text, then):
    with pytest.raises(pm.InputError, match="could"):
        parse(text)
    assert migrated_formula(text, NAMES) == then
    assert understood(then, NAMES) == then


def test_raised_letters_are_powers_but_were_factors_in_format_1():
    assert parse("φ²ⁿ⁻¹") is parse("phi^(2*n - 1)")
    assert migrated_formula("(φ/a)ⁿ", NAMES) == "(phi / a) * n"
    assert migrated_formula("½ a²φ²", NAMES) == "½ a²φ²"


def test_the_explicit_form_stays_within_the_limits():
    for text in ("phi^" * 29 + "a", "a " * 2000):
        assert parse(understood(text, NAMES)) is parse(text)


def test_a_deep_graph_has_derivatives_of_linear_size():
    chain = PHI
    for _ in range(1500):
        chain = apply("sin", chain) * PHI
    assert len(list(walk([chain.derivative(PHI)]))) < 10 * 1500
    assert chain.derivative(OTHER).is_zero
    assert (PHI**2 * OTHER).derivative(OTHER).derivative(OTHER).is_zero


def test_a_high_power_of_cosh_has_no_slope_far_away():
    slope = parse("1 / (a cosh(1e4 phi)^4)").derivative(PHI)
    assert value(slope, 1.0) == value(slope.derivative(PHI), 1.0) == 0


def test_only_exact_arithmetic_is_folded():
    assert parse("3/4 + 1") is number(1.75)
    assert len(write_program((PHI,), [], {}, [parse("sqrt(2/3) * phi")]).setup) == 2
    assert value(parse("exp(300)"), 0.0) == math.exp(300)


def test_a_program_takes_any_number_of_inputs():
    x, y, z, a = map(symbol, "xyza")
    program = write_program((x, y, z), [a], {}, [z * (a * a)])
    assert (program.setup[0, 2:].tolist(), program.code[0, 2]) == ([4, 4], 3)


def test_unused_nodes_are_freed():
    node = apply("exp", symbol("passing") * 3)
    node.derivative(symbol("passing"))
    alive = weakref.ref(node)
    del node
    gc.collect()
    assert alive() is None


def test_importing_the_package_does_not_import_sympy():
    code = "import sys, pyprimodal; print('sympy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
