"""Opening and drawing the folder of a scan."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyprimodal as pm
from pyprimodal.cli import main

GRID = {"beta": [-5.0, 0.28, 0.29], "lam": [2e15, 3e15]}


def scanned(folder, name="dbi", **where):
    with ThreadPoolExecutor(1) as executor:
        return pm.scan(pm.Scenario.example(name), folder, tol=1e-3, executor=executor, **where)


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans") / "grid"
    return folder, scanned(folder, grid=GRID)


def assert_same(found, expected):
    assert found.dtype == expected.dtype
    for name in expected.dtype.names:
        np.testing.assert_array_equal(found[name], expected[name])


def test_load_gives_what_scan_gave(grid):
    assert_same(pm.load(grid[0]), grid[1])


def test_an_unfinished_scan_gives_its_whole_rows_in_order(grid, tmp_path):
    folder = shutil.copytree(grid[0], tmp_path / "copy")
    header, *rows = (folder / "summary.csv").read_bytes().splitlines(keepends=True)
    (folder / "summary.csv").write_bytes(header + rows[4] + rows[2] + rows[0][:-9])
    with pytest.warns(UserWarning, match="2 of 6 points"):
        assert_same(pm.load(folder), grid[1][[2, 4]])
    (folder / "summary.csv").unlink()
    with pytest.raises(pm.FileError, match="rebuilds it"):
        pm.load(folder)
    with pytest.raises(pm.FileError, match="holds no scan"):
        pm.load(tmp_path)


def test_a_map_has_each_value_in_its_cell_and_marks_the_rest(grid):
    rows = grid[1].copy()
    rows["status"][3] = "inaccurate"
    ax = pm.plot.scan(rows, "n_s", ax=Figure().subplots())
    cells = ax.collections[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(cells.T.ravel(), rows["n_s"])
    marks = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert marks == {"inaccurate": [[0.28, 3e15]], "failed": [[-5, 2e15], [-5, 3e15]]}


def test_a_solved_parameter_is_no_axis(tmp_path):
    rows = scanned(tmp_path, "starobinsky", grid={"efolds_before_end": [55, 50]})
    ax = pm.plot.scan(tmp_path, "n_s", ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == [[50, rows["n_s"][1]], [55, rows["n_s"][0]]]
    with pytest.raises(pm.InputError, match="against"):
        pm.plot.scan(rows)


def test_the_command_draws_a_folder(grid, monkeypatch, capsys):
    monkeypatch.chdir(grid[0].parent)
    assert main(["plot", "grid/", "--against", "beta", "--quantity", "c_s"]) == 0
    assert (grid[0].parent / "grid_scan.png").read_bytes().startswith(b"\x89PNG")
    assert main(["plot", "grid", "--quantity", "fnl_folde"]) == 2
    assert "Did you mean 'fnl_folded'" in capsys.readouterr().err
