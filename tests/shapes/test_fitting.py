from unittest import mock

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.shapes import tetrapyd_fit
from pyprimodal.shapes.coefficients import packing, symmetrised
from pyprimodal.shapes.tetrapyd_fit import BlockCholesky, Gram, missed_overlaps
from pyprimodal.support.cache import kept
from pyprimodal.support.piecewise import gauss_rule


@pytest.fixture
def blocks():
    """Forgets all bases, and counts the blocks of rows that are factored from now on."""
    pm.clear_cache()
    append = BlockCholesky.append
    with mock.patch.object(BlockCholesky, "append", autospec=True, side_effect=append) as spy:
        yield spy
    pm.clear_cache()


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


def test_the_factor_inverts_the_damped_gram_matrix(rng):
    gram, factor = Gram(pm.Basis("P1", 8, 1.0, 300.0)), BlockCholesky()
    for rows in gram.block_rows():
        factor.append(rows, 1e-4)
    tensor, (triples, norms) = symmetrised(rng.normal(size=(8, 8, 8))), packing(8)
    found = factor.solve((gram(tensor) + 1e-4 * tensor)[triples] * norms)
    np.testing.assert_allclose(found, tensor[triples] * norms, atol=1e-9)


@pytest.mark.parametrize(("name", "low", "high"), [("dbi", 1, 1), ("resonant", 3, 0.6)])
def test_the_overlaps_are_those_of_a_plain_quadrature(computed, name, low, high, rng):
    result = computed(name)
    basis = pm.Basis("P1", 12, low * result.k_min, high * result.k_max)
    # Half of the projection leaves overlaps on the cube too, so that a wrong region would show.
    half = pm.Expansion(basis, result.expand(basis).coefficients / 2)
    probe = pm.Expansion(basis, symmetrised(rng.normal(size=(12, 12, 12))))
    *sides, weights = pm.tetrapyd_quadrature(basis.k_min, basis.k_max, 60)
    terms = weights * (result.shape(*sides) - half.shape(*sides)) * probe.shape(*sides)
    found = np.vdot(missed_overlaps(result._values, half._values), probe.coefficients)
    assert abs(found - terms.sum()) < 1e-8 * abs(terms).sum()


def test_equal_bases_share_a_factor_and_others_do_not(dbi, computed, blocks):
    first = dbi.expand("P01ns", 12, 0.965, "tetrapyd")
    computed("quadratic").expand(first.basis, fit="tetrapyd")
    again = dbi.expand("P01ns", 12, 0.965, "tetrapyd")
    assert blocks.call_count == 12
    np.testing.assert_array_equal(again.coefficients, first.coefficients)
    dbi.expand("P01ns", 12, 0.9651, "tetrapyd")
    assert blocks.call_count == 24


def test_the_factor_fits_no_worse_than_the_iteration(dbi, blocks, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tetrapyd_fit, "_LARGEST_FACTORED", 11)
        first = dbi.expand("P01ns", 12, 0.965, "tetrapyd")
    assert not blocks.called
    pm.clear_cache()
    second = dbi.expand("P01ns", 12, 0.965, "tetrapyd")
    assert blocks.called
    assert second.error <= first.error
    assert pm.relative_difference(first, second) < first.error


def test_a_fit_does_not_depend_on_earlier_calls(computed, blocks, monkeypatch, rng):
    monkeypatch.setattr(tetrapyd_fit, "_LARGEST_FACTORED", 10)  # so that both methods are cheap
    monkeypatch.setattr(tetrapyd_fit, "_MOST_STEPS", 100)
    jobs = [(name, size) for name in ("dbi", "step_large", "resonant") for size in (7, 10, 11)]

    def fit(name, size):
        return computed(name).expand(bases[size], fit="tetrapyd").coefficients

    bases = {size: pm.Basis("P01ns", size, 1e-3, 0.2, ns=0.965) for _, size in jobs}
    alone = []
    for job in jobs:
        pm.clear_cache()
        alone.append(fit(*job))
    for n in rng.permutation(3 * len(jobs)) % len(jobs):
        np.testing.assert_array_equal(fit(*jobs[n]), alone[n])


def test_what_is_kept_is_read_only_and_can_be_cleared():
    large, table = kept("test", lambda: [np.ones(3)]), gauss_rule(5)
    assert kept("test", list) is large
    assert gauss_rule(5) is table
    assert not any(array.flags.writeable for array in (*large, *table))
    pm.clear_cache()
    assert kept("test", list) == []
    assert gauss_rule(5) is not table


def test_the_iteration_takes_over_if_the_factor_fails(dbi, blocks):
    blocks.side_effect = np.linalg.LinAlgError
    fits = [dbi.expand("P01ns", 12, 0.965, "tetrapyd") for _ in range(2)]
    assert blocks.call_count == 1
    assert fits[1].error < 0.02 * dbi.expand("P01ns", 12, 0.965).error


def test_a_kept_factor_does_not_lift_the_bound_on_the_coefficients(dbi, computed, blocks):
    basis = dbi.expand("P01ns", 10, 0.965, "tetrapyd").basis
    assert blocks.called
    cube, fitted = (computed("step_large").expand(basis, fit=fit) for fit in ("cube", "tetrapyd"))
    change = fitted.coefficients - cube.coefficients
    assert np.linalg.norm(change) <= np.linalg.norm(cube.coefficients)
    assert fitted.error < cube.error


def test_more_damping_meets_the_bound_as_well_as_the_iteration_does(computed, blocks, monkeypatch):
    result = computed("step_large")
    with monkeypatch.context() as patch:
        patch.setattr(tetrapyd_fit, "_LARGEST_FACTORED", 0)
        iterated = result.expand("P01ns", 17, 0.965, "tetrapyd")
    pm.clear_cache()
    monkeypatch.setattr(tetrapyd_fit, "_MOST_STEPS", 100)  # too few, so that the factor must do it
    monkeypatch.setattr(tetrapyd_fit, "_FACTOR_DAMPING", 0.0)
    cube, fitted = (result.expand(iterated.basis, fit=fit) for fit in ("cube", "tetrapyd"))
    change = np.linalg.norm(fitted.coefficients - cube.coefficients)
    assert 0.95 < change / np.linalg.norm(cube.coefficients) <= 1
    assert fitted.error <= iterated.error
