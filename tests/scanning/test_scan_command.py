import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.cli.scan import _axis

# A third of the points fail, and they are spread through the scan.
WORDS = ["scan", "dbi", "--vary", "beta=0.25:0.33:30", "--vary", "k_min=4e-4:1:3:log", "--quiet"]
COMMAND = [sys.executable, "-m", "pyprimodal", *WORDS]
PATIENCE = 100


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory, contents):
    folder = tmp_path_factory.mktemp("unbroken")
    assert main([*WORDS, "--workers", "2", "-o", str(folder)]) == 0
    assert len(list(folder.glob("*.npz"))) == 60
    return contents(folder)


@contextmanager
def part_way(folder):
    """A running scan that has saved a few points."""
    command = [*COMMAND, "--workers", "2", "-o", folder]
    # A shell's background job ignores Ctrl-C, and the scan would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, process_group=0, preexec_fn=heed
    ) as process:
        try:
            deadline = time.monotonic() + PATIENCE
            while len(list(folder.glob("*.npz"))) < 6:
                assert process.poll() is None, process.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.005)
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGKILL), (os.kill, signal.SIGKILL), (os.killpg, signal.SIGINT)],
    ids=["all killed", "parent killed", "Ctrl-C"],
)
def test_a_stopped_scan_resumes(tmp_path, contents, unbroken, send, number):
    with part_way(tmp_path) as process:
        send(process.pid, number)
        # The workers share the pipe, so it ends only when no orphan is left.
        errors = process.communicate(timeout=PATIENCE)[1]
    if number == signal.SIGINT:
        assert (process.returncode, errors) == (130, "pyprimodal: interrupted\n")
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.npz")}
    assert len(saved) < 60

    assert main([*WORDS, "--workers", "2", "-o", str(tmp_path)]) == 0
    assert contents(tmp_path) == unbroken
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


def test_a_folder_in_use_is_refused(tmp_path, capsys):
    with part_way(tmp_path) as process:
        process.send_signal(signal.SIGSTOP)
        assert main([*WORDS, "-o", str(tmp_path)]) == 2
    assert "Another scan is running" in capsys.readouterr().err


def mpiexec(*words):
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = shutil.which("mpiexec", path=folders)
    assert launcher, "This test needs the MPI of the extra `dev`, which `make test` installs."
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": str(PATIENCE)}
    return subprocess.run([launcher, *words], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("runner", [[], ["-m", "mpi4py.futures"]])
def test_two_mpi_workers_give_the_same_folder(tmp_path, contents, unbroken, runner):
    done = mpiexec("-n", "3", sys.executable, *runner, *COMMAND[1:], "--mpi", "-o", tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("60 ok, 30 failed") == 1
    assert contents(tmp_path) == unbroken


def test_an_error_under_mpi_is_printed_once(tmp_path):
    done = mpiexec("-n", "2", *COMMAND, "--vary", "betta=1:2:2", "--mpi", "-o", tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("Did you mean 'beta'") == 1


def test_local_workers_start_in_a_script_that_uses_mpi(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(pm.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)
    Path("script.py").write_text(
        "from mpi4py import MPI\n"
        "import pyprimodal as pm\n"
        "if __name__ == '__main__':\n"
        "    pm.scan(pm.Scenario.example('dbi'), 'out', grid={'beta': [0.29]})\n"
    )
    done = mpiexec("-n", "1", sys.executable, "script.py")
    assert done.returncode == 0, done.stderr
    assert list(pm.load("out")["status"]) == ["ok"]


def test_workers_that_fail_otherwise_are_not_told_of_the_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "open('once', 'x').close()\n"
        "import pyprimodal as pm\n"
        "if __name__ == '__main__':\n"
        "    pm.scan(pm.Scenario.example('dbi'), 'out', grid={'beta': [0.29]})\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(pm.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert "able to run again" in done.stderr.splitlines()[-1]


def test_a_script_without_a_guard_is_told(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import pyprimodal as pm\n"
        "pm.scan(pm.Scenario.example('dbi'), 'out', grid={'beta': [0.29]})\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(pm.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert 'if __name__ == "__main__":' in done.stderr.splitlines()[-1]
    assert done.stderr.count("Traceback") == 1


def test_a_table_of_points(tmp_path, capsys):
    (tmp_path / "points.csv").write_text("beta,k_min\n0.29,4e-4\n0.29,1\n")
    words = ["scan", "dbi", "--points", f"{tmp_path}/points.csv", "-o", f"{tmp_path}/out"]
    assert main([*words, "--tol", "1e-3", "--workers", "1"]) == 0
    printed = capsys.readouterr()
    assert "1 ok, 1 failed" in printed.out
    assert not printed.err
    assert pm.load(tmp_path / "out/point_0000.npz").settings["tol"] == 1e-3


@pytest.mark.parametrize(
    ("text", "values"),
    [("a=−1:1.d0:3", [-1, 0, 1]), ("a=1e13:1e16:4:LOG", [1e13, 1e14, 1e15, 1e16])],
)
def test_ranges(text, values):
    assert _axis(text)[1].tolist() == values


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--vary", "beta=1:2"], "NAME=LO:HI:COUNT"),
        (["--vary", "beta=1:2:0.1"], "NAME=LO:HI:COUNT"),
        (["--vary", "beta"], "NAME=LO:HI:COUNT"),
        (["--vary", "beta=1:2:0"], "COUNT must"),
        (["--vary", "beta=1:inf:2"], "finite"),
        (["--vary", "beta=0:2:3:log"], "not zero"),
        (["--vary", "beta=1:2:2", "--vary", "beta=3:4:2"], "twice"),
        (["--points", "bare.csv"], "needs a header"),
    ],
)
def test_errors_are_one_line(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bare.csv").write_text("0.28,0.1\n0.29,0.2\n")
    assert main(["scan", "dbi", *words, "-o", "out"]) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert not (tmp_path / "out").exists()
