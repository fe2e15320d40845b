import itertools
import re

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cmb import cmbbest_coefficients, cmbbest_shape

K_MIN, K_MAX, A_S, N_S = 2.08759e-4, 0.208759, 2.1e-9, 0.9649


class StandIn:
    """What is read of a CMB-BEST basis, with modes that are far from orthonormal."""

    def __init__(self, basis_type="Legendre", size=10, k_min=K_MIN, k_max=K_MAX):
        self.basis_type, self.size = basis_type, size
        self.mode_k_min, self.mode_k_max = k_min, k_max
        triples = sorted(t[::-1] for t in itertools.combinations_with_replacement(range(size), 3))
        self.mode_indices = np.array(triples).T
        self.mode_symmetry_factor = np.array([len({*itertools.permutations(t)}) for t in triples])

    def mode_functions(self, k):
        if self.basis_type == "Monomial":
            return k ** np.linspace(N_S - 2, 2, 4)[:, None]
        place = np.interp(k, [self.mode_k_min, self.mode_k_max], [-1, 1])
        polynomials = np.polynomial.legendre.legvander(place, self.size - 2).T
        return np.vstack([1e-7 * k ** (N_S - 2), polynomials])

    def misfit(self, row, function):
        *sides, weights = pm.tetrapyd_quadrature(self.mode_k_min, self.mode_k_max, 16)
        modes = [self.mode_functions(k) for k in sides]
        p, r, s = self.mode_indices
        values = sum(row @ (a[p] * b[r] * c[s]) for a, b, c in itertools.permutations(modes)) / 6
        expected = function(*sides)
        return np.sqrt(weights @ (values - expected) ** 2 / (weights @ expected**2))


def local_phi(k1, k2, k3):
    """(k1 k2 k3)^2 B_Phi from the definition of the local fnl, which is 1."""
    p1, p2, p3 = (
        9 / 25 * 2 * np.pi**2 * A_S * (k / 0.05) ** (N_S - 1) / k**3 for k in (k1, k2, k3)
    )
    return 2 * (k1 * k2 * k3) ** 2 * (p1 * p2 + p2 * p3 + p3 * p1)


@pytest.fixture(scope="module")
def local():
    return pm.expand(pm.templates.local(1.0, A_S, N_S), 2e-5, 0.21, "P1ns", 6, ns=N_S)


@pytest.fixture(scope="module")
def result(computed):
    return computed("dbi_primodal")


def test_the_shape_is_that_of_phi(local, triangles):
    np.testing.assert_allclose(cmbbest_shape(local)(*triangles), local_phi(*triangles), rtol=1e-6)


def test_the_shape_broadcasts(result):
    function, k = cmbbest_shape(result), np.array([0.05, 0.06, 0.07])
    assert function(k[:, None], k, 0.05).shape == (3, 3)
    assert function([], [], []).shape == (0,)
    assert function(*k) == pytest.approx(0.216 * result.shape(*k), rel=1e-12, abs=0)


def test_a_rounded_end_is_clipped(result):
    function, top = cmbbest_shape(result), result.k_max
    assert result.k_min > K_MIN * (1 + 1e-7)
    assert function(K_MIN, top * (1 + 5e-6), top) == function(result.k_min, top, top)
    with pytest.raises(pm.InputError, match="Compute it with"):
        function(0.1, top * (1 + 2e-5), top)


@pytest.mark.filterwarnings("ignore:The model's A_s")
def test_a_shortfall_says_what_to_compute(dbi):
    advice = re.escape("k_min=0.000208759, k_max=0.208759.")
    with pytest.raises(pm.InputError, match=advice):
        cmbbest_shape(dbi)([K_MIN, 0.1], 0.1, 0.1)
    with pytest.raises(pm.InputError, match=advice):
        cmbbest_coefficients(dbi, StandIn())


@pytest.mark.parametrize("fit", ["cube", "tetrapyd"])
@pytest.mark.parametrize("basis", [StandIn(), StandIn("Monomial", 4, 2e-5, 0.2)])
def test_a_shape_in_the_span_is_exact(local, basis, fit):
    rows = cmbbest_coefficients(local, basis, fit)
    assert rows.shape == (1, len(basis.mode_symmetry_factor))
    assert basis.misfit(rows[0], local_phi) < 1e-6


def test_the_large_basis(result):
    basis = StandIn(size=30)
    assert basis.misfit(cmbbest_coefficients(result, basis)[0], cmbbest_shape(result)) < 1e-4


def test_splines_serve_as_the_result_does(result):
    basis, splines = StandIn(), result.expand(tol=1e-4)
    rows, errors = cmbbest_coefficients([result, splines], basis, return_errors=True)
    k1, k2, k3 = 0.1, 0.1, 0.01
    ratio = cmbbest_shape(splines)(k1, k2, k3) / cmbbest_shape(result)(k1, k2, k3)
    assert ratio == pytest.approx(1, abs=1e-3)
    for row, (error, fnl_error) in zip(rows, errors, strict=True):
        assert error == pytest.approx(basis.misfit(row, cmbbest_shape(result)), rel=0.3)
        assert error < 1e-3 < fnl_error


def test_a_poor_expansion_passes_its_error_on(result):
    poor = result.expand("P0", 5)
    with pytest.warns(pm.AccuracyWarning, match="shape's own error"):
        _, errors = cmbbest_coefficients(poor, StandIn(), return_errors=True)
    assert errors[0] == pytest.approx([poor.error, poor.fnl_error], rel=0.01)


def test_each_shape_has_its_row(result, local):
    basis = StandIn()
    nothing = pm.Expansion(local.basis, 0 * local.coefficients)
    rows = cmbbest_coefficients([result, local, nothing], basis)
    assert basis.misfit(rows[0], cmbbest_shape(result)) < 2e-3
    assert basis.misfit(rows[1], local_phi) < 1e-6
    assert not rows[2].any()


def test_a_poor_fit_warns_with_its_figure(result):
    basis = StandIn(size=4)
    misfits = {}
    for fit, advice in [("cube", "tetrapyd"), ("tetrapyd", "mode_p_max=30")]:
        with pytest.warns(pm.AccuracyWarning, match=f"Try .*{advice}") as caught:
            (row,) = cmbbest_coefficients(result, basis, fit)
        misfits[fit] = basis.misfit(row, cmbbest_shape(result))
        stated = float(re.search(r"([\d.]+)%", str(caught[0].message))[1]) / 100
        assert stated == pytest.approx(misfits[fit], abs=1e-3)
        assert caught[0].filename == __file__
    assert misfits["tetrapyd"] < misfits["cube"]


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (StandIn("SineLegendre1000"), "envelope"),
        (StandIn("Wavelet"), "Unknown type"),
        (StandIn(k_min=0.1), "nearly dependent"),
        (pm.Basis("P0", 4, K_MIN, K_MAX), "must be a cmbbest.Basis"),
    ],
)
def test_a_basis_that_cannot_serve_is_refused(local, basis, message):
    with pytest.raises(pm.InputError, match=message):
        cmbbest_coefficients(local, basis)


def test_other_arguments_are_checked(local):
    with pytest.raises(pm.InputError, match="Result or an Expansion"):
        cmbbest_shape(local_phi)
    with pytest.raises(pm.InputError, match="Result or an Expansion"):
        cmbbest_coefficients([local, local_phi], StandIn())
    with pytest.raises(pm.InputError, match="Unknown fit"):
        cmbbest_coefficients(local, StandIn(), "best")


@pytest.mark.filterwarnings("ignore::pyprimodal.AccuracyWarning")
def test_the_monomial_fit_cannot_be_bettered():
    basis = StandIn("Monomial", 4, 2e-5, 0.2)
    shape = pm.expand(pm.templates.maldacena(0.01, 0.02), 2e-5, 0.2)
    *sides, weights = pm.tetrapyd_quadrature(2e-5, 0.2, 30)
    p, r, s = basis.mode_indices
    orders = itertools.permutations([basis.mode_functions(k) for k in sides])
    modes = sum(a[p] * b[r] * c[s] for a, b, c in orders) / 6 * np.sqrt(weights)
    values = cmbbest_shape(shape)(*sides) * np.sqrt(weights)
    residual = values - cmbbest_coefficients(shape, basis)[0] @ modes
    cosines = modes @ residual / np.linalg.norm(modes, axis=1) / np.linalg.norm(residual)
    assert np.abs(cosines).max() < 1e-3
