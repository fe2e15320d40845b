import copy
import dataclasses
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.cmb import form
from pyprimodal.cmb.experiment import triple_weights
from pyprimodal.shapes.coefficients import symmetrised

SMALL = pm.cmb.Experiment(l_max=16, noise=1, sky_fraction=0.7)
NAMES = ["local", "equilateral", "orthogonal"]


@pytest.fixture(scope="module")
def small(wide_dbi, cosmology, projection):
    basis = pm.Basis("P01ns", 7, wide_dbi.k_min, 0.02, ns=0.96)
    return pm.cmb.Projection(basis, cosmology, 16, ells=[100])


def fresh(projection):
    fresh = copy.copy(projection)
    fresh._forms = {}
    return fresh


def random_shape(projection, seed=0):
    basis = projection._coarse_basis
    tensor = np.random.default_rng(seed).normal(size=(basis.size,) * 3)
    return pm.Expansion(basis, 1e-22 * symmetrised(tensor))


def assert_same(matrix, direct):
    norms = np.sqrt(np.diag(direct))
    assert np.abs((matrix - direct) / np.outer(norms, norms)).max() < 1e-7


def forbid_direct_sums(monkeypatch):
    monkeypatch.setattr("pyprimodal.cmb.projection.contract", None)


@pytest.mark.parametrize("changes", [{}, {"fields": "E"}, {"fields": "T", "l_min": 4, "l_max": 13}])
def test_the_form_equals_the_direct_sum(small, monkeypatch, changes):
    projection, experiment = fresh(small), dataclasses.replace(SMALL, **changes)
    shapes = ["orthogonal", random_shape(small), "local", random_shape(small, 1), "equilateral"]
    direct = pm.cmb.fisher_matrix(shapes, projection, experiment)
    projection.prepare(dataclasses.replace(experiment, sky_fraction=0.2))
    forbid_direct_sums(monkeypatch)
    assert_same(pm.cmb.fisher_matrix(shapes, projection, experiment), direct)


def test_a_result_on_a_coarse_grid_with_negative_weights(wide_dbi, projection, monkeypatch):
    projection, experiment = fresh(projection), pm.cmb.Experiment(l_max=50, fields="T")
    direct = pm.cmb.forecast(wide_dbi, projection, experiment)
    assert triple_weights(projection._triples, 2, 50).min() < 0
    projection.prepare(experiment)
    forbid_direct_sums(monkeypatch)
    seen = pm.cmb.forecast(wide_dbi, projection, experiment)
    assert seen.signal_to_noise == pytest.approx(direct.signal_to_noise, rel=1e-7)
    assert seen.fnl == pytest.approx(direct.fnl, rel=1e-7)


def test_a_shape_that_cancels_beyond_the_forms_digits_is_refused():
    # All the products are the same on this sky.
    cancelling = form.Form(np.eye(2), np.ones(form.entry_count(2, 1)))
    tensor = np.zeros((2, 2, 2))
    tensor[0, 0, 0], tensor[1, 1, 1] = 6, -3
    assert cancelling.fisher([tensor], 1) == pytest.approx(0.25)
    tensor[1, 1, 1] = -6 + 1e-6
    assert cancelling.fisher([tensor], 1) is None


def test_a_loop_builds_no_form_and_changes_no_value(small):
    projection, shape = fresh(small), random_shape(small)
    first = pm.cmb.fisher_matrix([shape, *NAMES], projection, SMALL)
    for _ in range(30):
        last = pm.cmb.fisher_matrix([shape, *NAMES], projection, SMALL)
    assert not projection._forms
    np.testing.assert_array_equal(last, first)


def test_a_stored_form_serves_its_own_experiment_and_version(small, tmp_path, monkeypatch):
    projection, shapes = fresh(small), [random_shape(small), "local"]
    noisier = dataclasses.replace(SMALL, noise=300)
    direct = [pm.cmb.fisher_matrix(shapes, projection, each) for each in (SMALL, noisier)]
    projection.prepare(dataclasses.replace(SMALL, l_max=np.int64(16)))
    projection.save(tmp_path / "sky.npz")
    stored = pm.load(tmp_path / "sky.npz")
    assert_same(pm.cmb.fisher_matrix(shapes, stored, noisier), direct[1])
    forbid_direct_sums(monkeypatch)
    assert_same(pm.cmb.fisher_matrix(shapes, stored, SMALL), direct[0])
    monkeypatch.setattr(form, "_VERSION", 0)
    assert not pm.load(tmp_path / "sky.npz")._forms


def test_a_projection_of_the_first_format_has_no_form():
    projection = pm.load(Path(__file__).parents[1] / "data/format1/projection.npz")
    assert not projection._forms
    with pytest.raises(pm.InputError, match="l_max=16"):
        projection.prepare(SMALL)


def test_the_command_prepares_once(small, tmp_path, capsys, monkeypatch):
    fresh(small).save(tmp_path / "sky.npz")
    random_shape(small).save(tmp_path / "shape.npz")
    words = ["cmb", f"{tmp_path}/shape.npz", "--l-max", "16", "--prepare"]
    assert main(words) == 2
    assert "needs --projection" in capsys.readouterr().err
    builds = Mock(wraps=form.built_form)
    monkeypatch.setattr("pyprimodal.cmb.projection.built_form", builds)
    for _ in range(2):
        assert main([*words, "--projection", f"{tmp_path}/sky.npz"]) == 0
        assert builds.call_count == 1


def test_what_cannot_be_prepared(small, monkeypatch):
    with pytest.raises(pm.InputError, match="l_max=2000"):
        small.prepare()
    with pytest.raises(pm.InputError, match="Give an Experiment"):
        small.prepare("planck")
    monkeypatch.setattr(form, "LARGEST_PREPARED", 6)
    with pytest.raises(pm.InputError, match="at most 6"):
        fresh(small).prepare(SMALL)
