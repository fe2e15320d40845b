import numpy as np
import pytest

import pyprimodal as pm


def one(k1, k2, k3):
    return 1.0


def perimeter(k1, k2, k3):
    return k1 + k2 + k3


@pytest.mark.parametrize("low", [1e-6, 0.002, 0.3, 0.5, 0.8])
def test_moments_are_those_of_the_cube_less_three_corners(low):
    *sides, weights = pm.tetrapyd_quadrature(low, 1.0)
    edge = max(0.0, 1 - 2 * low)
    cube, corner = (1 - low) ** 3, edge**3 / 6
    # A linear function's mean on a simplex is the mean of its values at the vertices.
    corner_perimeter = (4 * low + (1 + 2 * low) + 2 + 2) / 4
    assert weights.sum() == pytest.approx(cube - 3 * corner, rel=1e-12)
    expected = cube * 1.5 * (1 + low) - 3 * corner * corner_perimeter
    assert weights @ perimeter(*sides) == pytest.approx(expected, rel=1e-12)
    assert pm.inner_product(one, perimeter, (low, 1.0)) == pytest.approx(expected, rel=1e-9)


def test_the_measures_obey_the_papers_identities(dbi, computed):
    other = computed("quadratic").expand(size=10)
    shape, size = pm.shape_correlation(dbi, other), pm.amplitude_correlation(dbi, other)
    assert -1 < shape < 0
    assert size == pytest.approx(
        np.sqrt(pm.inner_product(dbi, dbi) / pm.inner_product(other, other))
    )
    assert pm.relative_difference(dbi, other) ** 2 == pytest.approx(size**2 - 2 * size * shape + 1)
    assert pm.relative_difference(dbi, other, scaled=True) ** 2 == pytest.approx(2 * (1 - shape))


def test_a_tiny_difference_keeps_its_digits(dbi):
    def nearly(*sides):
        return (1 + 1e-11) * dbi.shape(*sides)

    assert pm.relative_difference(nearly, dbi) == pytest.approx(1e-11, rel=1e-3, abs=0)
    assert pm.relative_difference(nearly, dbi, scaled=True) < 1e-13


def test_what_cannot_be_measured_is_refused():
    with pytest.raises(pm.InputError, match="k_range"):
        pm.inner_product(one, one)
    with pytest.raises(pm.InputError, match="symmetric"):
        pm.inner_product(one, lambda a, b, c: a, (1, 2))
    with pytest.raises(pm.InputError, match="zero"):
        pm.relative_difference(one, lambda a, b, c: 0 * a, (1, 2))
