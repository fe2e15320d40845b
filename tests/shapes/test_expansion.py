import itertools

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.support.piecewise import panel_rule


def local(k1, k2, k3):
    return (k1**3 + k2**3 + k3**3) / (k1 * k2 * k3)


@pytest.mark.parametrize("name", ["P1", "P1ns", "P01ns", "F1", "log"])
def test_a_shape_in_the_span_is_reproduced(name, triangles):
    expansion = pm.expand(local, 4e-4, 0.2, basis=name, size=8)
    np.testing.assert_allclose(expansion.shape(*triangles), local(*triangles), rtol=1e-9)


def test_v_matrices_match_a_direct_projection(dbi):
    expansion = dbi.expand("P01ns", 9, ns=0.97)
    k, weights = panel_rule(np.geomspace(dbi.k_min, dbi.k_max, 8), 16)
    projector = expansion.basis(k).T * weights
    values = dbi.shape(*np.ix_(k, k, k))
    direct = np.einsum("pi,rj,sl,ijl->prs", *[projector] * 3, values, optimize=True)
    np.testing.assert_allclose(expansion.coefficients, direct, atol=1e-10 * np.abs(direct).max())


def test_packed_coefficients_rebuild_the_shape(dbi):
    expansion, sides = dbi.expand(size=7), (0.1, 0.08, 0.05)
    q, total = expansion.basis(sides), 0.0
    for alpha, triple in zip(expansion.packed, expansion.indices, strict=True):
        orders = list(itertools.permutations(triple))
        mean = np.mean([q[0, p] * q[1, r] * q[2, s] for p, r, s in orders])
        total += alpha * np.sqrt(len(set(orders))) * mean
    assert len(expansion.packed) == 7 * 8 * 9 // 6
    assert total == pytest.approx(expansion.shape(*sides), rel=1e-9, abs=0)


def test_truncation_and_change_of_basis_equal_a_fresh_expansion(dbi):
    own = [lambda k: np.cos(3 * np.log(k))]
    large = dbi.expand(size=20, augment=own)
    pairs = [
        (large.truncate(11), dbi.expand(size=11, augment=own)),
        (large.expand("P1ns", 9), dbi.expand("P1ns", 9)),
    ]
    for found, fresh in pairs:
        scale = np.abs(fresh.coefficients).max()
        np.testing.assert_allclose(found.coefficients, fresh.coefficients, atol=1e-9 * scale)
    with pytest.raises(pm.InputError, match="from 1 to 20"):
        large.truncate(21)


def test_a_basis_on_part_of_the_range(dbi):
    assert pm.relative_difference(dbi.expand(pm.Basis("P0", 20, 0.05, 0.2)), dbi) < 1e-7
    with pytest.raises(pm.InputError, match="known only"):
        dbi.expand(pm.Basis("P0", 20, 0.05, 0.3))


def test_the_default_tilt_is_the_models_own_unless_a_feature_hides_it(computed):
    assert computed("dbi").expand(size=5).basis.ns == pytest.approx(computed("dbi").n_s)
    step = computed("step_large")
    assert abs(step.n_s - 0.965) > 0.5
    assert step.expand(size=5).basis.ns == pytest.approx(0.965, abs=0.03)


def test_shape_broadcasts_like_a_ufunc(dbi, rng):
    a, b, c = rng.uniform(0.01, 0.2, 40), rng.uniform(0.01, 0.2, 30), rng.uniform(0.01, 0.2, 9)
    dense = np.meshgrid(a, b, c, indexing="ij")
    scattered = dbi.shape(*(k.ravel() for k in dense)).reshape(40, 30, 9)
    atol = 1e-13 * np.abs(scattered).max()
    np.testing.assert_allclose(dbi.shape(*dense), scattered, atol=atol)
    np.testing.assert_allclose(dbi.shape(*np.ix_(a, b, c)), scattered, atol=atol)
    np.testing.assert_allclose(dbi.shape(c[2], list(a), b[1]), scattered[:, 1, 2], atol=atol)
    assert isinstance(dbi.shape(0.1, 0.1, 0.1), float)
    assert dbi.shape([], 0.1, 0.1).shape == (0,)


def test_functions_that_cannot_be_expanded_as_they_are():
    with pytest.warns(pm.AccuracyWarning, match="not symmetric"):
        lopsided = pm.expand(lambda a, b, c: a, 1, 2, "P0", 3)
    assert lopsided.shape(1.0, 1.5, 2.0) == pytest.approx(1.5)
    with pytest.raises(pm.InputError, match="not finite"):
        pm.expand(lambda a, b, c: np.sqrt((a + b - c) * (a + c - b) * (b + c - a)), 1, 5)
    with pytest.warns(pm.AccuracyWarning, match="resolved to only"):
        pm.expand(lambda a, b, c: np.abs(a + b + c - 4.1), 1, 2, "P0", 3)


def test_an_asymmetry_at_low_k_alone_is_seen():
    def lopsided(a, b, c):
        return 1 + 50 * np.exp(-((a / 0.01) ** 2))

    with pytest.warns(pm.AccuracyWarning, match="not symmetric"):
        expansion = pm.expand(lopsided, 1e-3, 0.2, size=40)
    assert expansion.shape(0.005, 0.1, 0.1) == pytest.approx(1 + 50 / 3 * np.exp(-0.25), rel=0.01)
    with pytest.raises(pm.InputError, match="symmetric"):
        pm.inner_product(local, lopsided, (1e-3, 0.2))
    with pytest.raises(pm.InputError, match="symmetric"):
        pm.factorise(lopsided, 1e-3, 0.2)


def test_a_narrow_feature_between_the_nodes_is_not_passed_over(monkeypatch):
    monkeypatch.setattr("pyprimodal.shapes.sampling._NODE_COUNTS", (48, 72))
    seen = []
    pm.expand(lambda a, b, c: seen.append(c) or 1 + 0 * c, 1, 2, "P0", 3)
    nodes = np.unique(next(k for k in seen if k.shape == (48, 48)))
    centre = nodes[24:26].mean()

    def spiked(*sides):
        return 1 + sum(30 * np.exp(-(((k - centre) / 0.002) ** 2)) for k in sides)

    with pytest.warns(pm.AccuracyWarning) as caught:
        expansion = pm.expand(spiked, 1, 2, "P0", 3)
    assert "resolved to only" in str(caught[0].message)
    assert expansion.error > 0.1
