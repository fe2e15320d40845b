import subprocess
import sys

import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.scenario_file import example_path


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
    ("arguments", "message"),
    [
        (["run", "dbii"], "Did you mean 'dbi'"),
        (["run", "absent.toml"], "No such file"),
        (["run", "late.toml"], "e-folds are missing"),
        (["run", "dbi", "-o", "no/folder.npz"], "Cannot write"),
        (["run", "dbi", "--tol", "2"], "between 0 and 1"),
    ],
)
def test_errors_are_one_line(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "late.toml").write_text(example_path("dbi").read_text().replace("0.385", "0.44"))
    assert main(arguments) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1


def test_importing_loads_no_extra():
    code = "import sys, pyprimodal.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "pyprimodal.cli" in loaded.stdout.split()
    assert not {"matplotlib", "camb", "mpi4py"} & set(loaded.stdout.split())
