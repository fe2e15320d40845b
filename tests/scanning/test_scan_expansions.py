"""Scans that expand each point."""

import json
import shutil

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main

GRID = {"beta": [0.28, 0.3, -5.0]}


def test_each_point_gets_splines_that_meet_the_tolerance(scan, tmp_path):
    rows = scan(grid=GRID, tol=1e-2, expansion_tol=1e-4)
    assert list(rows["status"]) == ["ok", "ok", "failed"]
    expansion = pm.load(tmp_path / "out" / "expansion_0001.npz")
    found = pm.load(tmp_path / "out")[["basis_size", "expansion_error", "fnl_error"]][1].item()
    assert found == pytest.approx((expansion.basis.size, expansion.error, expansion.fnl_error))
    assert max(found[1:]) <= 1e-4
    exact = pm.compute(pm.Scenario.example("dbi").replace(beta=0.3))
    assert pm.relative_difference(expansion, exact) < 2e-4
    assert np.isnan(rows["fnl_error"][2])


def test_a_lost_or_swapped_expansion_is_made_again(scan, tmp_path, threads, contents):
    out = tmp_path / "out"
    scan(grid=GRID, expansion_tol=1e-3)
    before = contents(out)
    for spoil in (lambda path: path.unlink(), lambda p: shutil.copy(out / "expansion_0000.npz", p)):
        spoil(out / "expansion_0001.npz")
        threads.files.clear()
        scan(grid=GRID, expansion_tol=1e-3)
        assert (threads.files, contents(out)) == (["point_0001.npz"], before)
    for other in ({}, {"expansion_tol": 1e-2}, {"expansion_tol": 1e-3, "basis": "P1"}):
        with pytest.raises(pm.FileError, match="differs in its expansion"):
            scan(grid=GRID, **other)


def test_points_that_a_shared_basis_fails_are_inaccurate(scan, threads):
    options = {"grid": {"k_max": [0.2, 0.1]}, "expansion_tol": 1e-4}
    for _ in range(2):
        with pytest.warns(pm.AccuracyWarning, match="2 of 2"):
            rows = scan(basis=pm.Basis("spline", 8, 4e-4, 0.2), **options)
        assert len(threads.files) == 2
        assert rows["fnl_error"][0] > 1e-4
        assert np.isnan(rows["fnl_error"][1])
        assert "There is no expansion" in rows["message"][1]
    with pytest.raises(pm.FileError, match="differs in its expansion"):
        scan(basis=pm.Basis("spline", 9, 4e-4, 0.2), **options)


def test_the_command_shares_the_basis_of_a_file(dbi, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shared = dbi.expand(tol=1e-4)
    shared.save("shared.npz")
    dbi.save("result.npz")
    words = ["scan", "dbi", "--vary", "beta=0.28:0.3:2", "-o", "out", "--workers", "1", "--json"]
    for wrong in (["--basis", "result.npz"], ["--basis", "splime"], ["--expansion-tol", "2"]):
        assert main([*words, *wrong]) == 2
        assert not (tmp_path / "out").exists()
    assert main([*words, "--basis", "shared.npz", "--expansion-tol", "1e-3"]) == 0
    assert max(json.loads(capsys.readouterr().out)["columns"]["fnl_error"]) < 1e-3
    np.testing.assert_array_equal(pm.load("out/expansion_0001.npz").basis.knots, shared.basis.knots)
