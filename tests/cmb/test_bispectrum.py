import itertools
import warnings

import numpy as np
import pytest
from scipy.special import spherical_jn

import pyprimodal as pm
from pyprimodal.cmb import projection as projection_module
from pyprimodal.cmb.radial import bessel_tables, projected, wavenumber_weights
from pyprimodal.cmb.transfer import Transfer, fingerprint, power_law
from validation import cmb as checks
from validation.benchmark.sky import TRIPLES, triple_errors

ELLS = np.array([[10, 10, 10], [10, 50, 50], [30, 70, 100]])


def test_bessel_tables(rng):
    orders, x = [2, 3, 40, 1500], np.sort(rng.uniform(0, 4000, 2000))
    for order, table in zip(orders, bessel_tables(orders, 4000), strict=True):
        np.testing.assert_allclose(table(x)[0], spherical_jn(order, x), rtol=0, atol=1e-12)


@pytest.mark.parametrize("count", [1, 35])
def test_projected_functions_are_the_plain_sums(count, rng):
    k, radii = np.sort(rng.uniform(1e-4, 0.05, 75)), np.linspace(1.0, 20_000, 23)
    ells, delta = 2 + 8 * np.arange(count), rng.normal(size=(300, 2, len(k)))
    delta[100:, :, :40] = 0
    transfer, basis = Transfer(k, delta, None, 14_000.0, None), pm.Basis("spline", 20, 1e-4, 0.05)
    weights = 2 / np.pi * wavenumber_weights(k, 1e-4, 0.05)[:, None] * basis(k)
    bessel = spherical_jn(ells[:, None, None], np.outer(radii, k))
    exact = np.einsum("lxk,lrk,kp->lxrp", delta[ells - 2], bessel, weights)
    found = list(projected(basis, (1e-4, 0.05), transfer, ells, radii))
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-10 * np.abs(exact).max())


def test_the_sachs_wolfe_limit_has_its_closed_form(monkeypatch, cosmology):
    k, distance, amplitude = np.arange(1e-6, 0.3, 4e-5), 14_000.0, 2e-9
    delta = spherical_jn(np.arange(2, 21)[:, None, None], k * distance) * [[-0.2], [-0.2]]
    transfer = Transfer(k, delta, np.ones((19, 2, 2)), distance, power_law(amplitude, 1.0))
    monkeypatch.setattr(projection_module, "shared_transfer", lambda *_: transfer)
    local = pm.expand(pm.templates.local(3.0, amplitude), 1e-6, 0.3, "P1", 4)
    ells = np.array([[2, 2, 2], [4, 10, 12], [3, 19, 20], [20, 20, 20]])
    c1, c2, c3 = (2 * np.pi * amplitude / 25 / (ells * (ells + 1))).T
    found = pm.cmb.reduced_bispectrum(local, pm.cmb.Projection(local.basis, ells=ells), ells)
    np.testing.assert_allclose(found, -6 * 3.0 * (c1 * c2 + c1 * c3 + c2 * c3), rtol=2e-3)


def test_local_matches_cambs_own_bispectrum(cosmology):
    assert max(checks.local_against_camb(cosmology, 10, 100)) < 0.01


def test_unphysical_triangles_cancel_in_the_equilateral_template(cosmology):
    ells = np.array([[10, 10, 10], [40, 40, 40], [10, 100, 100], [40, 70, 100]])
    assert max(checks.equilateral_against_direct(cosmology, ells)) < 0.01


def test_fields_go_with_their_multipoles(given, projection):
    expansion, ells = given, np.array([30, 70, 100])
    values = [
        pm.cmb.reduced_bispectrum(
            expansion, projection, ells[list(o)], "".join("TEE"[i] for i in o)
        )
        for o in itertools.permutations(range(3))
    ]
    np.testing.assert_allclose(values, values[0], rtol=1e-7)
    both = pm.cmb.reduced_bispectrum(expansion, projection, [ells], ["TEE", "ETE"])
    assert both.shape == (2, 1)
    assert both[0, 0] == pytest.approx(values[0]) != pytest.approx(both[1, 0], rel=0.1, abs=0)


def test_results_and_templates_are_right_at_each_triple():
    errors = triple_errors()
    assert max(errors.values()) < 0.01, errors


@pytest.mark.filterwarnings("ignore:The model's A_s")
@pytest.mark.parametrize(("name", "sizes"), [("dbi", (16, 30)), ("cmb_dip", (30, 45))])
def test_a_triple_is_right_or_gets_a_warning(name, sizes, wide_dbi):
    result = wide_dbi if name == "dbi" else pm.compute(pm.Scenario.example(name))
    fine, fields, warned_of = pm.cmb.Projection(result, ells=TRIPLES), ["TTT", "EEE"], 0
    best = pm.cmb.reduced_bispectrum(result, fine, TRIPLES, fields)
    for size in sizes:
        expansion = result.expand("spline", size)
        coarse = pm.cmb.Projection(expansion.basis, ells=TRIPLES)
        for shape, (triple, expected) in itertools.product(
            (result, expansion), zip(TRIPLES, best.T, strict=True)
        ):
            with warnings.catch_warnings(record=True) as warned:
                warnings.filterwarnings("always", "The bispectrum may be off")
                found = pm.cmb.reduced_bispectrum(shape, coarse, triple, fields)
            warned_of += bool(warned)
            assert warned or np.abs(found / expected - 1).max() < 0.01, (
                size,
                shape,
                triple,
                found / expected,
            )
    assert 0 < warned_of < 2 * len(TRIPLES) * len(sizes)


def test_coarse_splines_are_sums_of_the_fine_ones(given, projection):
    fine = projection._bispectra(given.expand(projection._seen_basis).coefficients, ELLS)
    np.testing.assert_allclose(projection._bispectra(given.coefficients, ELLS), fine, rtol=1e-6)


def test_skipping_the_unseen_splines_changes_nothing(given, projection):
    ells = np.array([[100, 30, 70], [2, 99, 100], [90, 95, 100]])
    for triple, found in zip(ells, projection._bispectra(given.coefficients, ells), strict=True):
        rows = projection._coarse_table[triple - 2]
        terms = projection._weights, given.coefficients, *rows
        plain = np.einsum("r,abc,xra,yrb,zrc->xyz", *terms, optimize=("greedy", 1e8))
        np.testing.assert_allclose(found, plain, rtol=1e-6)


def test_the_kept_run_of_camb_changes_no_value(given, cosmology):
    first = pm.cmb.reduced_bispectrum(given, cosmology, ELLS)
    kept = pm.cmb.reduced_bispectrum(given, cosmology, ELLS)
    pm.clear_cache()
    np.testing.assert_array_equal([first, kept], [pm.cmb.reduced_bispectrum(given, None, ELLS)] * 2)
    other = cosmology.copy()
    other.Reion.optical_depth *= 1.0001
    assert fingerprint(other) != fingerprint(cosmology)


def test_a_range_that_misses_multipoles_gets_a_warning(cosmology):
    narrow = pm.Expansion(pm.Basis("P0", 1, 2e-3, 0.2), [[[1e-16]]])
    with pytest.warns(pm.AccuracyWarning, match="does not cover the multipoles 10 to 20:"):
        pm.cmb.reduced_bispectrum(narrow, cosmology, [[10, 100, 100], [20, 100, 100]])


@pytest.mark.parametrize(
    ("ells", "fields", "message"),
    [
        ([[2, 3, 9]], "TTT", "do not close"),
        ([[1, 3, 3]], "TTT", "from 2 to"),
        ([[2.5, 3, 3]], "TTT", "whole numbers"),
        ([[2, 3]], "TTT", "shape"),
        ([[2, 3, 3]], "TTB", "letters T and E"),
        ([[2, 300, 300]], "TTT", "does not hold l = 300"),
    ],
)
def test_bad_arguments(wide_dbi, projection, ells, fields, message):
    with pytest.raises(pm.InputError, match=message):
        pm.cmb.reduced_bispectrum(wide_dbi, projection, ells, fields)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("omk", 1e-6, "flat"), ("scalar_initial_condition", "initial_iso_CDM", "initial_adiabatic")],
)
def test_a_sky_that_the_projection_cannot_describe(projection, cosmology, name, value, message):
    other = cosmology.copy()
    setattr(other, name, value)
    with pytest.raises(pm.InputError, match=message):
        pm.cmb.Projection(projection.basis, other)


def test_tensors_add_variance_and_cambs_conventions_change_nothing(projection, cosmology):
    other = cosmology.copy()
    other.omk, other.OutputNormalization, other.InitPower.r = 1e-12, 10, 0.1
    found = pm.cmb.Projection(projection.basis, other, ells=[100])
    np.testing.assert_allclose(found._powers[0], projection._powers[-1], rtol=1e-9)
    # Tensors give about half of r to the Sachs-Wolfe plateau.
    assert found._spectra[8, 0, 0] / projection._spectra[8, 0, 0] == pytest.approx(1.05, abs=0.015)


def test_camb_gets_a_results_spectrum(computed, cosmology):
    result = computed("step_large")
    with pytest.warns(pm.AccuracyWarning, match="extrapolated"):
        params = pm.cmb.with_power(cosmology, result)
    k = np.geomspace(result.k_min, result.k_max, 333)
    np.testing.assert_allclose(params.scalar_power(k), result.power(k), rtol=1e-5)
    np.testing.assert_allclose(params.tensor_power(k), result.tensor_power(k), rtol=1e-5)
    assert params.WantTensors
    below, low = np.geomspace(1e-7, result.k_min, 50), result.k_min
    power_law = result.power(low) * (below / low) ** (result.spectral_index(low) - 1)
    np.testing.assert_allclose(params.scalar_power(below), power_law, rtol=1e-4)
    assert cosmology.scalar_power(0.05) == pytest.approx(2.1e-9, abs=0)
    assert fingerprint(params.copy()) == fingerprint(params) != fingerprint(cosmology)
