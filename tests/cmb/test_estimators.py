"""The inputs of PolySpec and KSW, put through the formulas that those codes document."""

import itertools
import pickle

import numpy as np
import pytest

import pyprimodal as pm

A_S, N_S, PIVOT = 2.3e-9, 0.95, 0.02
SIDES = np.array([[0.1, 0.08, 0.05], [0.2, 0.2, 0.002], [0.003, 0.002, 0.001]]).T


def power(k):
    return 2 * np.pi**2 * A_S * (k / PIVOT) ** (N_S - 1) / k**3


def plancks_template(name, k1, k2, k3):
    """B_zeta for fnl = 1, from Planck's B_Phi with Phi = 3 zeta / 5."""
    p = [(3 / 5) ** 2 * power(k) for k in (k1, k2, k3)]
    pairs = p[0] * p[1] + p[0] * p[2] + p[1] * p[2]
    mixed = sum(a ** (1 / 3) * b ** (2 / 3) * c for a, b, c in itertools.permutations(p))
    equilateral = 6 * (mixed - pairs - 2 * (p[0] * p[1] * p[2]) ** (2 / 3))
    return (5 / 3) ** 3 * {"local": 2 * pairs, "equilateral": equilateral}[name]


def polyspecs_bispectrum(given, *sides):
    weights, alpha, beta, gamma = given
    total = sum(
        weight * alpha(a, i) * beta(b, i) * gamma(c, i) / 6
        for i, weight in enumerate(weights)
        for a, b, c in itertools.permutations(sides)
    )
    return 18 / 5 * np.prod([power(k) for k in sides], axis=0) ** (2 / 3) * total


def ksws_bispectrum(given, *sides):
    total = sum(
        amp * np.prod([given["funcs"][n](k) for n, k in zip(order, sides, strict=True)], axis=0)
        for amp, rule in zip(given["amps"], given["rule"], strict=True)
        for order in set(itertools.permutations(rule))
    )
    return (5 / 3) ** 3 * 2 * ((3 / 5) ** 2 * 2 * np.pi**2 * A_S) ** 2 * total


def both(few, **options):
    polyspec = pm.cmb.polyspec_input(few, A_s=A_S, n_s=N_S, k_pivot=PIVOT, **options)
    return polyspec, pm.cmb.ksw_input(few, A_s=A_S, **options)


@pytest.fixture(scope="module")
def local():
    return pm.factorise(pm.templates.local(), 3e-4, 0.3)


@pytest.mark.parametrize("name", ["local", "equilateral"])
def test_templates_have_the_estimators_normalisation(name):
    template = getattr(pm.templates, name)(1, A_S, N_S, PIVOT)
    polyspec, ksw = pickle.loads(pickle.dumps(both(pm.factorise(template, 1e-4, 0.3, tol=1e-9))))
    exact = plancks_template(name, *SIDES)
    assert polyspecs_bispectrum(polyspec, *SIDES) == pytest.approx(exact, rel=1e-7, abs=0)
    assert ksws_bispectrum(ksw, *SIDES) == pytest.approx(exact, rel=1e-7, abs=0)
    assert isinstance(ksw["amps"], list)  # KSW would scale an array in place


def test_a_model_has_amplitude_one_and_warns_of_its_A_s():
    result = pm.compute(pm.Scenario.example("quadratic"))
    few = result.factorise(rank=2)
    with pytest.warns(pm.AccuracyWarning, match="A_s is"):
        pm.cmb.ksw_input(few, A_s=2 * result.A_s)
    given = pm.cmb.ksw_input(few, A_s=result.A_s)
    found = ksws_bispectrum(given, *SIDES) * (result.A_s / A_S) ** 2
    assert found[:2] == pytest.approx(result.bispectrum(*SIDES)[:2], rel=0.01, abs=0)


def test_factors_beyond_the_range_raise_or_vanish(local):
    polyspec, ksw = both(local)
    for end in (local.k_min, local.k_max):
        assert polyspec[1](np.float32(end), 0) == pytest.approx(polyspec[1](end, 0), rel=1e-6)
    with pytest.raises(pm.InputError, match='outside="zero"'):
        polyspec[1](np.float32(0.4), 0)
    k = np.array([1e-5, 0.1, 0.4])
    with pytest.raises(pm.InputError, match="k = 1e-05"):
        ksw["funcs"][0](k)
    cut_polyspec, cut_ksw = both(local, outside="zero")
    assert cut_ksw["funcs"][0](k) == pytest.approx([0, ksw["funcs"][0](0.1), 0])
    assert cut_polyspec[2](np.float32(0.4), 0) == 0


def test_poor_terms_warn_again():
    few = pm.factorise(pm.templates.orthogonal(), 1e-3, 0.1, rank=1, tol=0.9)
    with pytest.warns(pm.AccuracyWarning, match="miss their shape"):
        pm.cmb.ksw_input(few, A_s=A_S)


def test_bad_input(local):
    with pytest.raises(pm.InputError, match="factorise"):
        pm.cmb.ksw_input(pm.templates.local(), A_s=A_S)
    with pytest.raises(pm.InputError, match="outside"):
        both(local, outside="extend")
    with pytest.raises(pm.InputError, match="A_s"):
        pm.cmb.polyspec_input(local, A_s=-1, n_s=1)


@pytest.mark.filterwarnings("ignore:The model's A_s")
def test_the_terms_correlate_with_their_result_on_the_sky(wide_dbi, projection):
    experiment = pm.cmb.Experiment(l_max=100, beam=30, noise=50, sky_fraction=0.7)
    fisher = pm.cmb.fisher_matrix([wide_dbi, wide_dbi.factorise()], projection, experiment)
    assert fisher[0, 1] / np.sqrt(fisher[0, 0] * fisher[1, 1]) > 0.999
    assert fisher[0, 1] / fisher[1, 1] == pytest.approx(1, abs=0.01)
