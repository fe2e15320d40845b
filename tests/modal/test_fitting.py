import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.modal.fitting import Gram
from pyprimodal.modal.vmatrix import symmetrised


def test_dbi_at_size_15(dbi):
    cube, fitted = (dbi.expand("P01ns", 15, 0.9675, fit) for fit in ("cube", "tetrapyd"))
    assert pm.relative_difference(cube, dbi) == pytest.approx(2.0e-3, rel=0.05)
    assert pm.relative_difference(fitted, dbi) < 2e-5


@pytest.mark.parametrize(("name", "ratio"), [("P01ns", 550), ("F1", 30), ("log", 1e6), ("P0", 2.5)])
def test_the_gram_matrix_is_the_tetrapyds_inner_product(name, ratio, rng):
    basis = pm.Basis(name, 9, 1.0, ratio, ns=0.96)
    first, second = (symmetrised(rng.normal(size=(9, 9, 9))) for _ in range(2))
    *sides, weights = pm.tetrapyd_quadrature(1.0, ratio, 90)
    one, two = (pm.Expansion(basis, tensor).shape(*sides) for tensor in (first, second))
    assert np.vdot(first, Gram(basis)(second)) == pytest.approx(weights @ (one * two), abs=1e-9)


@pytest.mark.parametrize(("name", "basis"), [("resonant", "P0"), ("step_large", "F1")])
def test_a_basis_far_too_small_is_not_made_worse_or_wild(computed, name, basis):
    result = computed(name)
    cube, fitted = (result.expand(basis, 7, fit=fit) for fit in ("cube", "tetrapyd"))
    assert pm.relative_difference(fitted, result) < pm.relative_difference(cube, result)
    assert np.linalg.norm(fitted.coefficients) <= 2 * np.linalg.norm(cube.coefficients)


@pytest.mark.parametrize("k_max", [1.5, 50.0])
def test_a_shape_in_the_span_stays_as_it_is(k_max):
    shape = lambda a, b, c: a / b + b / a + a / c + c / a + b / c + c / b  # noqa: E731
    fitted = pm.expand(shape, 1.0, k_max, "P1", 5, fit="tetrapyd")
    assert pm.relative_difference(fitted, shape) < 1e-11


@pytest.mark.parametrize("k_min", [2e-5, 2e-7])
def test_a_few_singular_functions_on_a_wide_range(k_min):
    result = pm.compute(pm.Scenario.example("quadratic").replace(k_min=k_min))
    cube, fitted = (result.expand("P1ns", 4, fit=fit) for fit in ("cube", "tetrapyd"))
    assert pm.relative_difference(fitted, result) < 0.5 * pm.relative_difference(cube, result)
    # At the best fit, what is left is orthogonal to the basis.
    left = lambda *sides: result.shape(*sides) - fitted.shape(*sides)  # noqa: E731
    assert abs(pm.shape_correlation(left, cube)) < 1e-3
