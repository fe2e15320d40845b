import csv
import dataclasses
import json
import os
import shutil
import threading
import warnings
from concurrent.futures import BrokenExecutor, Executor, Future
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyprimodal as pm
from pyprimodal.scanning import job, workers
from pyprimodal.scanning.folder import csv_line

# Both points with the last k_min fail.
GRID = {"k_min": [4e-4, 8e-4, 1.0], "beta": [0.28, 0.29]}


def test_a_grid_gives_what_compute_gives(scan, tmp_path):
    rows = scan(grid=GRID)
    assert rows["beta"].tolist() == [0.28, 0.29] * 3
    assert rows["status"].tolist() == ["ok"] * 4 + ["failed"] * 2
    assert "k_m" in rows["message"][5]
    assert np.isnan(rows["A_s"][5])
    expected = pm.compute(pm.Scenario.example("dbi").replace(k_min=8e-4, beta=0.28))
    assert pm.load(tmp_path / "out" / rows["file"][2]).scenario == expected.scenario
    assert rows["fnl_equilateral"][2] == pytest.approx(expected.fnl(0.05, 0.05, 0.05), rel=1e-10)
    assert rows["n_s"][2] == pytest.approx(expected.n_s, rel=1e-10)

    with (tmp_path / "out/summary.csv").open(newline="") as stream:
        written = list(csv.DictReader(stream))
    assert tuple(written[0]) == rows.dtype.names
    assert [float(row["fnl_folded"]) for row in written[:4]] == rows["fnl_folded"][:4].tolist()
    assert written[5]["message"] == rows["message"][5]


def test_every_form_of_a_table_is_the_same_scan(scan, threads, tmp_path):
    rows = scan(points={"beta": [0.28, 0.29], "k_max": [0.1, 0.2]})
    (tmp_path / "points.csv").write_text("My points\nBeta;K_MAX\n0,28;0,1\n\n0,29;0,2\n", "utf-16")
    scan(points=tmp_path / "points.csv")
    scan(points=[{"β": 0.28, "k_max": 0.1}, {"k_max": 0.2, "β": 0.29}])
    scan(points=rows[["beta", "k_max"]])
    assert len(threads.files) == 2


def test_a_solved_parameter_is_reported(scan, threads):
    scenario = pm.Scenario.example("quadratic").replace(solve_for="m", A_s=2.1e-9)
    for _ in range(2):
        rows = scan(scenario, grid={"A_s": [1e-9, 4e-9]})
        assert rows["A_s"] == pytest.approx(rows["input_A_s"], rel=1e-4)
        assert rows["m"][1] == pytest.approx(2 * rows["m"][0], rel=1e-2)
    assert len(threads.files) == 2
    with pytest.raises(pm.InputError, match="solved for"):
        scan(scenario, grid={"m": [1e-6]})


@pytest.mark.parametrize("solved", [{}, {"solve_for": "m", "A_s": 2.1e-9}])
def test_a_scan_of_a_function_resumes_from_its_files(scan, threads, tmp_path, solved):
    example = pm.Scenario.example("quadratic")
    scenario = example.replace(potential=lambda phi, m: m**2 * phi**2 / 2, **solved)
    grid = {"k_min": [example.k_min, 2 * example.k_min]}
    first = scan(scenario, grid=grid)
    assert first["status"].tolist() == ["ok", "ok"]
    (tmp_path / "out/summary.csv").unlink()
    assert scan(scenario, grid=grid).tolist() == first.tolist()
    assert len(threads.files) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"betta": [1]}}, "Did you mean 'beta'"),
        ({"grid": {"potential": [1]}}, "Unknown name"),
        ({"grid": {"beta": [1], "β": [2]}}, "twice"),
        ({"grid": {"A_s": [1]}}, "solve_for"),
        ({"grid": {"phi_pivot": [1], "efolds_before_end": [2]}}, "only one"),
        ({"grid": {"beta": []}}, "one or more"),
        ({"grid": {"beta": ["a"]}}, "real numbers"),
        ({"grid": {"beta": [1, np.nan]}}, "number 2 of beta"),
        ({"grid": {"beta": range(2000), "lam": range(2000)}}, "Split it"),
        ({"points": {"beta": [1, 2], "lam": [1]}}, "one length"),
        ({"points": [{"beta": 1}, {"lam": 1}]}, "same names"),
        ({"points": []}, "at least one"),
        ({}, "either grid or points"),
        ({"grid": GRID, "tol": 2}, "tol"),
        ({"grid": GRID, "method": "windows"}, "method"),
        ({"grid": GRID, "workers": 0}, "workers"),
    ],
)
def test_bad_arguments_write_nothing(scan, tmp_path, options, message):
    with pytest.raises(pm.InputError, match=message):
        scan(**options)
    assert not (tmp_path / "out").exists()


def _cut(path, count):
    path.write_bytes(path.read_bytes()[:-count])


@pytest.mark.parametrize(
    ("harm", "redone"),
    [
        (lambda out: None, []),
        (lambda out: (out / "summary.csv").unlink(), [4, 5]),
        (lambda out: _cut(out / "summary.csv", 9), [5]),
        (lambda out: _cut(out / "summary.csv", 1), [5]),
        (lambda out: (out / "summary.csv").write_bytes(b'\xff\0\n"\n\n7,\n'), [4, 5]),
        (lambda out: (out / "point_0001.npz").unlink(), [1]),
        (lambda out: _cut(out / "point_0002.npz", 1000), [2]),
        (lambda out: (out / "point_0003.npz").replace(out / "point_0000.npz"), [0, 3]),
        (lambda out: (out / ".point_0001.npz.0123abcd.partial").touch(), []),
    ],
)
def test_resuming_redoes_only_what_is_lost(scan, threads, tmp_path, contents, harm, redone):
    scan(grid=GRID)
    unbroken = contents(tmp_path / "out")
    harm(tmp_path / "out")
    threads.files.clear()
    scan(grid=GRID)
    assert threads.files == [f"point_000{index}.npz" for index in redone]
    assert contents(tmp_path / "out") == unbroken


def test_a_warning_stays_with_its_point_even_if_the_row_is_lost(scan, tmp_path, monkeypatch):
    together = threading.Barrier(2, timeout=60)

    def compute(scenario, **settings):
        together.wait()
        if scenario.parameters["beta"] == 0.28:
            warnings.warn("Too rough.", pm.AccuracyWarning, stacklevel=1)
        together.wait()
        return pm.compute(scenario, **settings)

    monkeypatch.setattr(job, "compute", compute)
    for _ in range(2):
        with pytest.warns(pm.AccuracyWarning, match="1 of 2 points"):
            rows = scan(grid={"beta": [0.28, 0.29]})
        assert rows[["status", "message"]].tolist() == [("inaccurate", "Too rough."), ("ok", "")]
        (tmp_path / "out/summary.csv").unlink()
        monkeypatch.setattr(job, "compute", None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"beta": [0.3]}}, "points"),
        ({"grid": {"lam": [0.29]}}, "points"),
        ({"tol": 1e-4}, "tol"),
        ({"hamiltonian": "local"}, "hamiltonian"),
        ({"scenario": pm.Scenario.example("dbi").replace(k_max=0.1)}, "scenario"),
    ],
)
def test_a_different_scan_is_refused(scan, tmp_path, contents, options, message):
    scan(grid={"beta": [0.29]})
    before = contents(tmp_path / "out")
    with pytest.raises(pm.FileError, match=f"different scan: it differs in its {message}"):
        scan(**{"grid": {"beta": [0.29]}, **options})
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("summary.csv", "mine", "holds no scan"),
        ("scan.json", "[", "damaged"),
        ("scan.json", json.dumps({"format_version": 99}), "Upgrade"),
    ],
)
def test_other_folders_are_left_alone(scan, tmp_path, contents, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(pm.FileError, match=message):
        scan(folder=tmp_path, grid=GRID)
    with pytest.raises(pm.FileError, match="is a file"):
        scan(folder=tmp_path / name, grid=GRID)
    assert contents(tmp_path) == {name: text.encode()}


def test_a_second_scan_in_the_same_process_is_refused(scan, monkeypatch):
    monkeypatch.setattr(job, "compute", lambda *_, **__: scan(grid={"beta": [0.29]}))
    assert "Another scan is running" in scan(grid={"beta": [0.29]})["message"][0]


def test_an_orphan_cannot_write_into_another_scan(scan, tmp_path):
    scan(grid={"beta": [0.29]})
    orphan = job.Job(pm.Scenario.example("dbi"), {}, tmp_path / "out", stamp="an earlier scan")
    with pytest.raises(pm.FileError, match="cannot find this scan"):
        orphan.run("point_0000.npz", {"beta": 0.28})


@pytest.mark.parametrize("fault", [MemoryError, BrokenExecutor])
def test_a_fault_of_the_machine_is_not_the_models(scan, fault):
    class Faulty(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(fault())
            return future

    with pytest.raises(pm.PrimodalError, match="run the same scan again"):
        scan(grid={"beta": [0.29]}, executor=Faulty())
    assert scan(grid={"beta": [0.29]})["status"][0] == "ok"


@pytest.mark.parametrize("reason", ["=1+1", "'=1", "'x' is bad", '-a,\n"b" φ'])
def test_awkward_reasons_survive_a_resume(scan, threads, monkeypatch, reason):
    def compute(*_, **__):
        raise pm.ModelError(reason)

    monkeypatch.setattr(job, "compute", compute)
    for _ in range(2):
        assert scan(grid={"beta": [0.29]})["message"][0] == reason.replace("\n", " ")
    assert len(threads.files) == 1


@pytest.mark.parametrize("start", "=+-@\t\r")
def test_text_stays_text_and_numbers_stay_numbers(start):
    line = csv_line([f"{start}A1", -1.5, np.nan]).decode()
    assert next(csv.reader([line])) == [f"'{start}A1", "-1.5", ""]


def test_submission_is_bounded(threads):
    tasks = ((index, (index, 2)) for index in range(1000))
    for received, (key, value) in enumerate(workers.completed(pow, tasks, 1000, threads, None)):
        assert value == key**2
        assert len(threads.files) - received <= 8
    assert received == 999


def test_local_workers_have_one_thread_and_leave_the_environment(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    before = dict(os.environ)
    tasks = [(0, ("OMP_NUM_THREADS",)), (1, ("OPENBLAS_NUM_THREADS",))]
    for (_, value), _ in zip(workers.completed(os.getenv, tasks, 2, None, 1), tasks, strict=True):
        assert value == "1"
        assert dict(os.environ) == before
    with pytest.raises(pm.PrimodalError, match="A worker died"):
        list(workers.completed(os._exit, [(0, (1,))], 1, None, 1))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_scan_gains_a_new_column_as_it_resumes(version, tmp_path, threads, monkeypatch):
    stored = Path(__file__).parents[1] / "data" / f"format{version}" / "scan"
    folder = shutil.copytree(stored, tmp_path / "scan")
    monkeypatch.setattr(job, "compute", None)
    before = pm.load(folder)
    assert pm.plot.scan(folder, "n_s", ax=Figure().subplots()).has_data()
    with pytest.raises(pm.InputError, match="Run the same scan again"):
        pm.plot.scan(folder, "r", against="n_s")
    scenario = pm.load(folder / "point_0000.npz").scenario
    more = {"expansion_tol": 1e-3} if version == 3 else {}
    rows = pm.scan(scenario, folder, grid={"beta": [0.29, -5]}, executor=threads, **more)
    assert not threads.files
    assert rows["message"].tolist() == before["message"].tolist()
    fresh, gained = pm.compute(scenario), pm.load(folder)[0]
    assert gained["r"] == pytest.approx(fresh.tensor_to_scalar, rel=1e-5)
    assert gained["running"] == pytest.approx(fresh.running, abs=1e-6)


def test_r_and_the_running_follow_slow_roll_and_are_found_once(scan, monkeypatch):
    phi = np.array([15.0, 15.5])
    rows = scan(pm.Scenario.example("quadratic"), grid={"phi_pivot": phi})
    assert rows["r"] == pytest.approx(32 / phi**2, rel=0.03)
    assert rows["running"] == pytest.approx(-32 / phi**4, rel=0.05)
    monkeypatch.setitem(job.RESULT_COLUMNS, "running", None)
    again = scan(pm.Scenario.example("quadratic"), grid={"phi_pivot": phi})
    assert again.tolist() == rows.tolist()


def test_a_point_with_no_r_keeps_its_other_numbers(scan):
    def refuse(result):
        raise pm.ModelError("Inflation ends too soon.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(job.RESULT_COLUMNS, "r", refuse)
        with pytest.warns(pm.AccuracyWarning, match="1 of 1"):
            (row,) = scan(grid={"beta": [0.29]})
    assert (row["status"], row["message"]) == (
        "inaccurate",
        "r is unknown. Inflation ends too soon.",
    )
    assert np.isnan(row["r"])
    assert np.isfinite([row["n_s"], row["running"], row["fnl_folded"]]).all()


@pytest.mark.parametrize("name", ["r", "running"])
def test_a_parameter_keeps_its_column_from_r_and_the_running(scan, name):
    changes = {"potential": f"{name}^2 * phi^2 / 2", "parameters": {name: 6e-6}}
    scenario = dataclasses.replace(pm.Scenario.example("quadratic"), **changes)
    (row,) = scan(scenario, grid={name: [5e-6]})
    assert row[name] == 5e-6
    expected = {"r": 32 / 15.3**2, "running": -32 / 15.3**4}[name]
    assert row[f"result_{name}"] == pytest.approx(expected, rel=0.05)


def test_a_point_with_no_table_gains_a_new_column(tmp_path, threads, monkeypatch):
    monkeypatch.setattr("pyprimodal.inin.refinement._QUICK_NODES", 0)
    scenario, grid = pm.Scenario.example("resonant"), {"k_pivot": [0.05]}
    before = pm.scan(scenario, tmp_path, grid=grid, executor=threads)
    assert not pm.load(tmp_path / before["file"][0]).settings["nodes"]
    monkeypatch.setitem(job.RESULT_COLUMNS, "twice", lambda result: 2 * result.n_s)
    monkeypatch.setattr(job, "compute", None)
    assert pm.scan(scenario, tmp_path, grid=grid, executor=threads)["twice"] == 2 * before["n_s"]
