import numpy as np
import pytest
from scipy import special

import pyprimodal as pm
from pyprimodal.formulas.expression import symbol
from pyprimodal.formulas.program import write_program
from pyprimodal.scenario.formula import parse_formula

PHI, OTHER = symbol("phi"), symbol("other")
X = np.linspace(0.1, 0.9, 9)


def run(text, derivative=0, **parameters):
    expression = parse_formula("potential", text, ["phi", *parameters])
    for _ in range(derivative):
        expression = expression.derivative(PHI)
    symbols = [symbol(name) for name in parameters]
    program = write_program((PHI, OTHER), symbols, {}, [expression + OTHER + PHI * OTHER])
    return program.bind(list(parameters.values()))(X, np.zeros_like(X))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-phi^2 + 2^-phi", -(X**2) + 2.0**-X),
        ("2^phi^2 + e^(-phi)", 2.0 ** (X**2) + np.exp(-X)),
        ("1 / 2 / phi - 3 - phi", 0.5 / X - 3 - X),
        ("phi**(2/3) + phi^-2.5 + phi^7", X ** (2 / 3) + X**-2.5 + X**7),
        ("sqrt(phi) * exp(phi) / ln(phi)", np.sqrt(X) * np.exp(X) / np.log(X)),
        ("sin(phi) + 2*cos(phi) + 3*tan(phi)", np.sin(X) + 2 * np.cos(X) + 3 * np.tan(X)),
        ("sinh(phi) + 2*sech(phi) + 3*tanh(phi)", np.sinh(X) + 2 / np.cosh(X) + 3 * np.tanh(X)),
        (
            "asin(phi) + 2*acos(phi) + 3*atan(phi)",
            np.arcsin(X) + 2 * np.arccos(X) + 3 * np.arctan(X),
        ),
        (
            "asinh(phi) * acosh(1+phi) / atanh(phi)",
            np.arcsinh(X) * np.arccosh(1 + X) / np.arctanh(X),
        ),
        ("erf(phi) / erfc(phi) + log10(phi)", special.erf(X) / special.erfc(X) + np.log10(X)),
        ("abs(phi - 0.55) + heaviside(phi - 0.35)", np.abs(X - 0.55) + (X > 0.35)),
        ("max(phi, 0.35) / min(phi, 0.65)", np.maximum(X, 0.35) / np.minimum(X, 0.65)),
        ("6.d0 * pi * phi + 1D-1", 6 * np.pi * X + 0.1),
        ("½ φ² − 3×10⁻¹ φ", X**2 / 2 - 0.3 * X),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(run(text), expected, rtol=1e-13, atol=1e-15)


def test_names_that_sympy_or_python_reserve_are_plain_parameters():
    values = {"lambda": 2.0, "gamma": 3.0, "beta": 5.0, "E": 7.0, "N": 11.0, "S": 13.0, "I": 17.0}
    np.testing.assert_allclose(run("*".join(values) + "*phi", **values), 510510 * X)
    np.testing.assert_allclose(run("λφ⁴/4", **values), X**4 / 2)


@pytest.mark.parametrize(
    "text", ["1 / cosh((phi - 2) / 1e-4)^2", "1 / (1 + exp((2 - phi) / 1e-4))"]
)
def test_slope_far_from_a_narrow_feature_is_zero_not_nan(text):
    np.testing.assert_allclose(run(text, derivative=1), 0, atol=1e-90)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mass * phi", "Unknown symbol 'mass'"),
        ("tanhh(phi)", "Did you mean 'tanh'"),
        ("__import__('os').system('true')", "Unknown function"),
        ("phi.real", "not expected"),
        ("(phi", "ends too soon"),
        ("", "ends too soon"),
        ("1/2 phi", "unclear"),
        ("0,5 * phi", "decimals with a point"),
        ("9^9^9^9 * phi", "infinite"),
        ("phi / (phi - phi)", "infinite"),
        ("sqrt(-1) * phi", "complex"),
        ("sin^2(phi)", "brackets"),
        ("max(phi)", "takes 2"),
        ("(" * 99 + "phi" + ")" * 99, "nested"),
        ("phi+" * 2000 + "1", "limit"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(pm.InputError, match=message):
        parse_formula("potential", text, ["phi"])
