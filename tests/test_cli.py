import json
import subprocess
import sys

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.scenario.file import example_path


def test_run_prints_the_summary_and_saves(tmp_path, dbi):
    command = [sys.executable, "-m", "pyprimodal", "run", "dbi", "-o", tmp_path / "dbi.npz"]
    command += ["--coefficients", tmp_path / "alpha.npz", "--size", "12"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert dbi.summary() in printed
    for label in ("A_s", "n_s", "c_s", "equilateral", "folded", "squeezed", "error", "time"):
        assert label in printed
    assert pm.load(tmp_path / "dbi.npz").scenario == dbi.scenario
    assert pm.load(tmp_path / "alpha.npz").coefficients.shape == (12, 12, 12)


@pytest.mark.parametrize(
    ("name", "value"), [("basis", "P1"), ("size", 8), ("ns", 0.9), ("fit", "cube")]
)
def test_run_heeds_each_basis_option_on_its_own(dbi, capsys, name, value):
    assert main(["run", "dbi", f"--{name}", str(value)]) == 0
    difference = pm.relative_difference(dbi.expand(**{name: value}), dbi)
    assert f"within {difference:.1e} of the result" in capsys.readouterr().out


def test_run_keeps_its_tol_for_the_result(capsys):
    def numbers(*words):
        assert main(["run", "dbi", "--json", *words]) == 0
        return json.loads(capsys.readouterr().out)

    assert "expansion" not in numbers("--tol", "1e-3")
    found = numbers("--tol", "1e-2", "--expansion-tol", "1e-4")
    assert (found["tol"], found["expansion"]["basis"], found["warnings"]) == (1e-5, "spline", [])
    assert 0 < max(found["expansion"]["error"], found["expansion"]["fnl_error"]) <= 1e-4


def test_export_meets_a_tol_from_any_source(tmp_path, monkeypatch, capsys):
    def exported(*words):
        assert main(["export", *words, "-o", "out.txt"]) == 0
        out, err = capsys.readouterr()
        lines = {line[:18].strip(): line[18:] for line in out.splitlines()}
        return lines["basis"].split(",")[0], float(lines["fnl_error"].split()[0]), err

    monkeypatch.chdir(tmp_path)
    wide = pm.compute(pm.Scenario.example("dbi").replace(k_min=3e-5, k_max=0.35))
    wide.save("wide.npz")
    wide.expand(tol=1e-4).save("fine.npz")
    for tol, *words in [
        (1e-6, "dbi", "--tol", "1e-6"),
        (1e-3, "wide.npz", "--basis", "spline"),
        (1e-4, "wide.npz", "--tol", "1e-4", "--k-min", "1e-3"),
        (1e-2, "fine.npz", "--tol", "1e-2"),
        (1e-3, "fine.npz", "--k-max", "0.1"),
    ]:
        name, error, warning = exported(*words)
        assert (name, warning) == ("spline", "")
        assert 0 < error <= tol
    name, error, warning = exported("wide.npz")
    assert (name, error > 0.5, "--tol 1e-3" in warning) == ("P01ns", True, True)
    assert "comes from the source" in exported("fine.npz", "--tol", "1e-6")[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "dbii"], "Did you mean 'dbi'"),
        (["run", "absent.toml"], "No such file"),
        (["run", "late.toml"], "e-folds are missing"),
        (["run", "dbi", "-o", "no/folder.npz"], "Cannot write"),
        (["run", "dbi", "--tol", "2"], "between 0 and 1"),
        (["run", "dbi", "--size", "0"], "size"),
        (["run", "dbi", "-o", ""], "'output' is empty"),
        (["cmb", "dbi", "--projection", ""], "'projection' is empty"),
        (["eval", "dbi", "0.1", "0.01", "0.01"], "do not close"),
        (["eval", "dbi", "0,1", "0,1", "0,1"], "decimal points"),
        (["eval", "dbi", "1", "1", "1"], "outside the computed range"),
    ],
)
def test_errors_are_one_line(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "late.toml").write_text(example_path("dbi").read_text().replace("0.385", "0.44"))
    assert main(arguments) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1


def test_a_run_loads_only_what_it_needs():
    code = "import sys, pyprimodal.cli as cli; cli.main(['run', 'dbi']); print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "equilateral" in printed
    unused = {f"pyprimodal.{name}" for name in ("cmb", "plot", "scanning", "storage")}
    assert not {"scipy", "multiprocessing", *unused} & set(printed)


def test_names_that_load_late_are_listed_and_found():
    code = (
        "import pyprimodal as pm; assert {*pm.__all__} <= {*dir(pm)}; assert not hasattr(pm, 'x'); "
        "pm.cmb.PLANCK; from pyprimodal import *; assert callable(scan) and callable(load)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_importing_loads_no_extra():
    code = "import sys, pyprimodal.cli as cli; cli._parser(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "pyprimodal.cli" in loaded.stdout.split()
    assert not {"matplotlib", "camb", "mpi4py"} & set(loaded.stdout.split())


def test_examples_are_listed_and_written_out_but_never_over_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["examples"]) == 0
    assert "starobinsky         Starobinsky inflation" in capsys.readouterr().out
    assert main(["examples", "starobinsky"]) == 0
    assert main(["run", "starobinsky.toml"]) == 0
    assert "solved            M = 1.2" in capsys.readouterr().out
    (tmp_path / "starobinsky.toml").write_text("edited")
    assert main(["examples", "starobinsky"]) == 2
    assert (tmp_path / "starobinsky.toml").read_text() == "edited"


def test_eval_takes_typed_and_listed_triangles(dbi, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    dbi.save("dbi.npz")
    assert main(["eval", "dbi.npz", "0.1", "0.08", "0.05", "0.2,0.1,0.1"]) == 0
    typed = capsys.readouterr().out
    *sides, shape, fnl = np.loadtxt(typed.splitlines(), delimiter=",", skiprows=1).T
    np.testing.assert_allclose([shape, fnl], [dbi.shape(*sides), dbi.fnl(*sides)], rtol=1e-8)
    (tmp_path / "in.csv").write_text("0,1;0,08;0,05\n0,2;0,1;0,1\n")
    assert main(["eval", "dbi", "--triangles", "in.csv", "-o", "out.csv"]) == 0
    assert (tmp_path / "out.csv").read_text() == typed
    assert main(["eval", "dbi", "--triangles", "in.csv", "-o", "in.csv"]) == 2
