import itertools
import json
import sys

import numpy as np
import pytest
from sympy.physics.wigner import wigner_3j

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.cmb.experiment import sampled_triples, triple_weights, whitening

SMALL = pm.cmb.Experiment(l_max=100)
NAMES = ["local", "equilateral", "orthogonal"]


def all_triples(l_max):
    l1, l2, l3 = np.ogrid[: l_max + 1, : l_max + 1, : l_max + 1]
    return np.argwhere((l1 >= 2) & (l1 <= l2) & (l2 <= l3) & (l3 <= l1 + l2))


def test_fisher_matrix_is_the_plain_sum_over_multipoles_and_fields(given, projection):
    experiment = pm.cmb.Experiment(l_max=9, beam=300, noise=900, sky_fraction=0.5)
    ells = np.array([t for t in itertools.product(range(2, 10), repeat=3) if 2 * max(t) <= sum(t)])
    words = ["".join(letters) for letters in itertools.product("TE", repeat=3)]
    b = pm.cmb.reduced_bispectrum(given, projection, ells, words).T.reshape(-1, 2, 2, 2)
    ell, radians = np.arange(2, 10), np.pi / 180 / 60
    noise = (900 * radians) ** 2 * np.exp(ell * (ell + 1) * (300 * radians) ** 2 / np.log(256))
    inverse = np.linalg.inv(projection._spectra[:8] + noise[:, None, None] * np.diag([1, 2]))
    h2 = [
        np.prod(2 * t + 1) / (4 * np.pi) * float(wigner_3j(*t.tolist(), 0, 0, 0)) ** 2 for t in ells
    ]
    total = np.einsum("n,nabc,nax,nby,ncz,nxyz", h2, b, *inverse[ells.T - 2], b, optimize=True)
    found = pm.cmb.fisher_matrix([given], projection, experiment)
    assert found[0, 0] == pytest.approx(0.5 / 6 * total, rel=0.03)


def test_the_sampled_sum_is_close_to_the_full_one():
    def total(triples):
        l1, l2, l3 = triples.T
        return triple_weights(triples, 2, 200) @ (l2 / l1**2 / l3**2 * (2 + np.cos(l2 / 20)))

    few, every = sampled_triples(200), all_triples(200)
    assert len(few) < len(every) / 50
    assert total(few) == pytest.approx(total(every), rel=0.01)


def test_a_coarse_grid_serves_a_lower_range_of_multipoles(projection):
    to_unit_maps = whitening(SMALL, projection._spectra)

    def squared_signals(triples):
        signals = np.array([projection._bispectra(name, triples) for name in NAMES])
        for matrices in to_unit_maps[triples.T - 2]:
            signals = np.einsum("snxyz,nax->snyza", signals, matrices)
        return np.sum(signals**2, axis=(2, 3, 4))

    coarse, full = sampled_triples(2000), all_triples(76)
    coarse = coarse[coarse[:, 2] <= 100]
    few, every = squared_signals(coarse), squared_signals(full)
    for ends in [(2, 40), (2, 47), (2, 60), (2, 75), (30, 70)]:
        ratio = np.sqrt(every @ triple_weights(full, *ends) / (few @ triple_weights(coarse, *ends)))
        np.testing.assert_allclose(ratio, 1, atol=0.02)


def test_templates_by_name_equal_templates_as_functions(projection):
    functions = [getattr(pm.templates, name)(1.0, 2.1e-9, 0.9649) for name in NAMES]
    named = pm.cmb.fisher_matrix(NAMES, projection, SMALL)
    expanded = pm.cmb.fisher_matrix(functions, projection, SMALL)
    scale = np.sqrt(np.outer(np.diag(named), np.diag(named)))
    np.testing.assert_allclose(expanded / scale, named / scale, atol=5e-3)


def test_less_information_gives_larger_errors(projection):
    full = pm.cmb.fisher_matrix(["local"], projection, SMALL)
    for change in ({"fields": "T"}, {"fields": "E"}, {"l_min": 9}, {"noise": 1000}, {"l_max": 60}):
        less = pm.cmb.Experiment(**{"l_max": 100, **change})
        assert 0 < pm.cmb.fisher_matrix(["local"], projection, less) < 0.9 * full


def test_dbi_looks_equilateral_with_the_fnl_of_its_sound_speed(wide_dbi, projection):
    seen = pm.cmb.forecast(wide_dbi, projection, SMALL)
    assert seen.correlation["equilateral"] < -0.95
    assert seen.fnl["equilateral"] == pytest.approx(-35 / 108 * (wide_dbi.c_s**-2 - 1), rel=0.3)
    assert seen.rescaling == pytest.approx((2.1e-9 / wide_dbi.A_s) ** 2)
    with pytest.warns(pm.AccuracyWarning, match="A_s is 1.75 times"):
        plain = pm.cmb.fisher_matrix([wide_dbi], projection, SMALL)
    assert np.sqrt(plain[0, 0]) * seen.rescaling == pytest.approx(seen.signal_to_noise)


def test_a_feature_gets_its_own_knots_and_no_warning():
    result = pm.compute(pm.Scenario.example("cmb_dip"))
    # The dip lies at l = 20 to 40. Holding l = 100 too shares the other tests' run of CAMB.
    experiment, held = pm.cmb.Experiment(l_max=60), {"l_max": 60, "ells": [100]}
    own = pm.cmb.Projection(result, **held)
    finer = pm.cmb.Projection(result.expand("spline", 75).basis, **held)
    found, best = (pm.cmb.forecast(result, each, experiment) for each in (own, finer))
    assert found.signal_to_noise == pytest.approx(best.signal_to_noise, rel=1e-3)
    assert found.correlation == pytest.approx(best.correlation, abs=1e-3)
    with pytest.warns(pm.AccuracyWarning, match="too many to prepare"):
        own.prepare(experiment)
    even = pm.cmb.Projection(pm.Basis("spline", 25, 3e-5, 0.35), **held)
    with pytest.warns(pm.AccuracyWarning, match="misses the shape"):
        pm.cmb.forecast(result, even, experiment)


def test_the_command_saves_its_projection_and_reads_it_back(
    wide_dbi, tmp_path, capsys, monkeypatch
):
    wide_dbi.save(tmp_path / "dbi.npz")
    words = ["cmb", f"{tmp_path}/dbi.npz", "--l-max", "100", "--projection", f"{tmp_path}/sky.npz"]
    assert main(words) == 0
    first = capsys.readouterr()
    assert "Projecting" not in first.err  # as that is no terminal
    assert "not a likelihood" in first.out
    assert "-26 +- 47" in first.out
    monkeypatch.setitem(sys.modules, "camb", None)
    assert main(words) == 0
    assert capsys.readouterr().out == first.out
    assert main([*words, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert f"shape: {found['signal_to_noise']:.3g}" in first.out
    assert f"{found['fnl']['local']:.4g}" in first.out
    assert main(words[:4]) == 2
    assert "pip install camb" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: pm.cmb.fisher_matrix(["local"], p), "l_max=2000"),
        (lambda p: pm.cmb.fisher_matrix(["locall"], p, SMALL), "Did you mean 'local'"),
        (lambda p: pm.cmb.fisher_matrix("local", p, SMALL), "must be a list"),
        (lambda p: pm.cmb.Experiment(sky_fraction=70), "between 0 and 1"),
        (lambda p: pm.cmb.Experiment(noise=-1), "negative"),
        (lambda p: pm.cmb.Experiment(noise=None), "noise must be a finite number"),
        (lambda p: pm.cmb.Projection(pm.Basis("P0", 3, 1e3, 1e4)), "1/Mpc"),
    ],
)
def test_bad_arguments(projection, call, message):
    with pytest.raises(pm.InputError, match=message):
        call(projection)


def test_an_experiment_keeps_plain_numbers():
    given = pm.cmb.Experiment(l_max=np.int16(100), beam=np.float32(6), noise=np.array(35))
    plain = pm.cmb.Experiment(l_max=100, beam=6.0, noise=35.0)
    assert (repr(given), hash(given)) == (repr(plain), hash(plain))
