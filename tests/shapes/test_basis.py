import mpmath
import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.support.piecewise import panel_rule

NAMES = ["P0", "P1", "P1ns", "P01ns", "F0", "F1", "log"]


def own_rule(k_min, k_max):
    """A quadrature that shares no panel with the basis."""
    near_ends = k_min + (k_max - k_min) * np.sin(np.linspace(0, np.pi / 2, 211)) ** 2
    return panel_rule(np.union1d(near_ends[1:-1], np.geomspace(k_min, k_max, 67)), 20)


def distance_from_span(basis, function):
    k, weights = own_rule(basis.k_min, basis.k_max)
    values, q = function(k), basis(k)
    return np.sqrt(weights @ (values - q @ (weights * values @ q)) ** 2 / (weights @ values**2))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("ratio", [1.5, 10, 550, 1e6])
@pytest.mark.parametrize("size", [6, 31, 100])
def test_orthonormal(name, ratio, size):
    basis = pm.Basis(name, size, 0.2 / ratio, 0.2, ns=0.9675)
    k, weights = own_rule(basis.k_min, basis.k_max)
    q = basis(k)
    assert q.shape == (len(k), size)
    np.testing.assert_allclose((q.T * weights) @ q, np.eye(size), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "ns", "functions"),
    [
        ("P0", None, [lambda k: k**11]),
        ("P1", None, [lambda k: 1 / k, lambda k: k**10]),
        ("P1ns", 0.9, [lambda k: k**-1.1]),
        ("P01ns", 0.9, [lambda k: k**-1.1, lambda k: k**-0.1, lambda k: k**9]),
        ("P01ns", 1.0, [lambda k: 1 / k, np.log]),
        ("log", None, [lambda k: 1 / k, lambda k: np.log(k) / k]),
        ("F0", None, [lambda k: k, lambda k: k**2]),
        ("F1", None, [lambda k: k, lambda k: k**2, lambda k: 1 / k]),
    ],
)
@pytest.mark.parametrize("ratio", [5, 550])
def test_span(name, ns, functions, ratio):
    basis = pm.Basis(name, 12, 1.0, ratio, ns=ns)
    assert max(distance_from_span(basis, function) for function in functions) < 1e-12
    assert distance_from_span(basis, lambda k: np.sin(97 * k / ratio)) > 0.1


@pytest.mark.parametrize("name", ["P01ns", "log"])
def test_augmentation_below_rounding_matches_extended_precision(name):
    """On this range 1/k is within 1e-18 of the Legendre span."""
    count, k = 63, np.array([1.0, 2.7, 9.1])
    with mpmath.workdps(70):
        x, w = (np.array(v.T.tolist()[0]) for v in mpmath.gauss_quadrature(110, "legendre"))
        x = np.append(x, [(2 * mpmath.mpf(side) - 11) / 9 for side in k])
        w, at = np.append(w, [0] * 3) * 9 / 2, (9 * x + 11) / 2
        rows = [x**0, x]
        for n in range(1, count - 1):
            rows.append(((2 * n + 1) * x * rows[-1] - n * rows[-2]) / (n + 1))
        rows = [row * mpmath.sqrt(mpmath.mpf(2 * n + 1) / 9) for n, row in enumerate(rows)]
        tilt, logs = mpmath.mpf(-0.0325), np.array([mpmath.log(v) for v in at])
        for f in (at**tilt, at ** (tilt - 1)) if name == "P01ns" else (1 / at, logs / at):
            rest = f - sum(row * (w * f @ row) for row in rows)
            rows.append(rest / mpmath.sqrt(w @ rest**2) * mpmath.sign(rest[-3]))
    expected = np.array(rows, dtype=float)[:, -3:].T
    np.testing.assert_allclose(pm.Basis(name, 65, 1, 10, ns=0.9675)(k), expected, atol=1e-9)


@pytest.mark.parametrize(("ratio", "size"), [(550, 10), (3, 100)])
def test_own_functions(ratio, size):
    own = [lambda k: np.sin(9 * np.log(k)) / k, lambda k: k]
    basis = pm.Basis("P1", size, 1, ratio, augment=own)
    k, weights = own_rule(1, ratio)
    np.testing.assert_allclose((basis(k).T * weights) @ basis(k), np.eye(size), atol=1e-10)
    assert distance_from_span(basis, own[0]) < 1e-10


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pm.Basis("P01n", 9, 1, 2), "Did you mean 'P01ns'"),
        (lambda: pm.Basis("P01ns", 9, 1, 2), "needs ns"),
        (lambda: pm.Basis("F1", 3, 1, 2), "from 4 to"),
        (lambda: pm.Basis("P0", 9.5, 1, 2), "whole number"),
        (lambda: pm.Basis("P0", 9, 2, 1), "reversed"),
        (lambda: pm.Basis("P0", 9, 1, 2)(2.1), "outside"),
        (lambda: pm.Basis("P0", 9, 1, 2, augment=[lambda k: k * np.nan]), "not finite"),
        (lambda: pm.Basis("P0", 9, 1, 2, augment=[lambda k: np.sign(k - 1.3)]), "jumps"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(pm.InputError, match=message):
        build()
