"""The columns that a binned measurement adds to a scan."""

import json
import shutil

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from validation.synthetic_bins import write_synthetic_bins

GRID = {"beta": [0.28, 0.3, -5.0]}


def test_the_columns_are_those_of_constrain(scan, binned_file, tmp_path):
    rows = scan(grid=GRID, data=binned_file)
    assert list(rows["status"]) == ["ok", "ok", "failed"]
    found = pm.cmb.BinnedShape(binned_file).constrain(pm.load(tmp_path / "out" / rows["file"][1]))
    for name in ("amplitude", "sigma", "fnl", "fnl_sigma", "log_likelihood", "scale_dependence"):
        assert rows[name][1] == pytest.approx(getattr(found, name))
        assert np.isnan(rows[name][2])
    assert rows["bins"][1] == found.used.sum()


def test_a_refused_point_keeps_its_result(scan, binned_file):
    with pytest.warns(pm.AccuracyWarning):
        (row,) = scan(pm.Scenario.example("dbi_resonant"), grid={"k_max": [0.1]}, data=binned_file)
    assert row["status"] == "inaccurate"
    assert "scale-invariant" in row["message"]
    assert np.isnan(row["amplitude"])
    assert row["scale_dependence"] > 1
    assert row["file"]


def test_it_resumes_with_a_copy_of_the_data(scan, binned_file, tmp_path, threads, contents):
    scan(grid=GRID, data=binned_file)
    before = contents(tmp_path / "out")
    (tmp_path / "out" / "point_0001.npz").unlink()
    threads.files.clear()
    scan(grid=GRID, data=pm.cmb.BinnedShape(shutil.copy(binned_file, tmp_path / "copy.npz")))
    assert threads.files == ["point_0001.npz"]
    assert contents(tmp_path / "out") == before


def test_other_data_are_never_mixed_in(scan, binned_file, tmp_path, contents):
    other = write_synthetic_bins(tmp_path / "other.npz", seed=2)
    folders = {data: tmp_path / str(i) for i, data in enumerate([binned_file, other, None])}
    rows = {data: scan(folder=folder, grid=GRID, data=data) for data, folder in folders.items()}
    assert "amplitude" not in rows[None].dtype.names
    assert json.loads((folders[None] / "scan.json").read_text())["format_version"] == 2
    for own, folder in folders.items():
        before = contents(folder)
        for data in folders.keys() - {own}:
            with pytest.raises(pm.FileError, match="differs in its data"):
                scan(folder=folder, grid=GRID, data=data)
        assert contents(folder) == before
    shutil.copy(folders[other] / "point_0000.npz", folders[binned_file])
    again = scan(folder=folders[binned_file], grid=GRID, data=binned_file)
    assert again["amplitude"][0] == pytest.approx(rows[binned_file]["amplitude"][0])


def test_the_command(binned_file, tmp_path):
    words = ["scan", "dbi", "--vary", "beta=0.28:0.3:2", "--workers", "1", "--quiet"]
    words += ["-o", str(tmp_path / "out"), "--data"]
    assert main([*words, str(tmp_path / "missing.npz")]) == 2
    assert not (tmp_path / "out").exists()
    assert main([*words, str(binned_file)]) == 0
    table = np.genfromtxt(tmp_path / "out" / "summary.csv", delimiter=",", names=True)
    assert np.isfinite(table["log_likelihood"]).all()
