"""Opening and drawing the folder of a scan."""

import itertools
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
    of_array = pm.plot.scan(rows, "n_s", ax=Figure().subplots())
    assert of_array.lines[0].get_xydata().tolist() == ax.lines[0].get_xydata().tolist()


def test_the_command_draws_a_folder(grid, monkeypatch, capsys):
    monkeypatch.chdir(grid[0].parent)
    assert main(["plot", "grid/", "--against", "beta", "--quantity", "c_s"]) == 0
    assert (grid[0].parent / "grid_scan.png").read_bytes().startswith(b"\x89PNG")
    assert main(["plot", "grid", "--quantity", "fnl_folde"]) == 2
    assert "Did you mean 'fnl_folded'" in capsys.readouterr().err


@pytest.fixture(scope="module")
def potentials(tmp_path_factory):
    folder = tmp_path_factory.mktemp("potentials")
    scanned(folder / "early", "starobinsky", grid={"efolds_before_end": [50, 55]})
    scanned(folder / "late", "starobinsky", grid={"efolds_before_end": [60, 58]})
    scanned(folder / "quadratic", "quadratic", grid={"phi_pivot": [15, 14, 19]})
    return folder


def plane(folder, *names):
    ax = Figure().subplots()
    for name in names:
        pm.plot.scan(folder / name, "r", against="n_s", label=name, ax=ax)
    ax.figure.draw_without_rendering()
    return ax


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_plane_of_two_potentials_has_a_bar_for_each_parameter(potentials):
    ax = plane(potentials, "early", "quadratic")
    first, second = ax.collections
    rows = pm.load(potentials / "quadratic")[:2]
    assert second.get_offsets().tolist() == [[row["n_s"], row["r"]] for row in rows]
    assert second.get_array().tolist() == [15, 14]
    assert first.cmap.name != second.cmap.name
    assert first.colorbar.ax.get_ylabel() == "early: e-folds before the end"
    assert second.colorbar.ax.get_ylabel() == r"quadratic: $\phi_{pivot}$"
    assert ax.lines[0].get_marker() != ax.lines[1].get_marker()
    assert legend_of(ax) == ["early", "quadratic", "quadratic: 1 of 3 points have no value"]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("$n_{s}$", "$r$", "log")
    assert ax.get_ylim()[0] < first.get_offsets()[:, 1].min() < rows["r"].max() < ax.get_ylim()[1]
    assert ax.get_title() == "several models"


def test_scans_of_one_parameter_share_their_colours(potentials):
    ax = plane(potentials, "early", "late")
    assert [dots.get_clim() for dots in ax.collections] == [(50, 60)] * 2
    (bar,) = ax.figure.axes[1:]
    assert (bar.get_ylim(), bar.get_ylabel()) == ((50, 60), "e-folds before the end")


def test_a_grid_in_the_plane_joins_only_neighbours(grid):
    rows = grid[1]
    ax = pm.plot.scan(rows, "fnl_folded", against="c_s", ax=Figure().subplots())
    number = {value: point for point, value in enumerate(rows["fnl_folded"])}
    y = ax.lines[0].get_ydata()
    joined = {(number[a], number[b]) for a, b in itertools.pairwise(y) if np.isfinite(a + b)}
    assert joined == {(2, 3), (4, 5), (2, 4), (3, 5)}
    assert ax.collections[0].get_array().tolist() == rows["beta"][2:].tolist()


def test_colours_of_many_decades_are_logarithmic(grid):
    rows = grid[1][2:].copy()
    rows["beta"], rows["lam"] = [1, 10, 100, 1000], [1, 3, 2, 4]
    ax = pm.plot.scan(rows, "r", against="n_s", ax=Figure().subplots())
    assert ax.collections[0].norm(10) == pytest.approx(1 / 3)


def test_the_command_draws_several_scans(potentials, monkeypatch, capsys):
    monkeypatch.chdir(potentials)
    words = ["plot", "early", "quadratic", "--quantity", "r"]
    assert (
        main([*words, "--against", "n_s", "--label", "one", "--label", "two", "-o", "a.svg"]) == 0
    )
    assert "two: 1 of 3 points" in (potentials / "a.svg").read_text()
    assert main(words) == 2
    assert "one and the same column" in capsys.readouterr().err
    assert not list(potentials.glob("*.png"))
