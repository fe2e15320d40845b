"""The command as scripts meet it: JSON, pipes, terminals, and refusals that cost no work."""

import json
import os
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.scenario.file import example_path
from pyprimodal.support import progress
from pyprimodal.support.archive import write_archive

NAMES = {
    "model.toml": "a scenario",
    "result.npz": "a saved result",
    "expansion.npz": "a saved expansion",
    "projection.npz": "a saved projection",
    "factorisation.npz": "a saved factorisation",
    "export.txt": "an export for Fortran",
    "data.npz": "Planck's binned measurement",
    "line": "a scan's folder",
    "a.png": "a picture",
    "a.pdf": "a picture",
    "a.svg": "a picture",
}
SOURCES = "model.toml result.npz expansion.npz"
SCAN = "scan dbi --vary beta=-5:0.29:2 --workers 1 --tol 1e-3"


@pytest.fixture(scope="module")
def files(tmp_path_factory, dbi, binned_file):
    from matplotlib.figure import Figure

    folder = tmp_path_factory.mktemp("kinds")
    (folder / "model.toml").write_bytes(example_path("dbi").read_bytes())
    (folder / "data.npz").write_bytes(Path(binned_file).read_bytes())
    dbi.save(folder / "result.npz")
    dbi.expand(size=5).save(folder / "expansion.npz")
    dbi.expand(size=5).export(folder / "export.txt")
    for kind in ("projection", "factorisation"):
        write_archive(folder / f"{kind}.npz", kind, {}, {})
    for suffix in ("png", "pdf", "svg"):
        Figure().savefig(folder / f"a.{suffix}")
    assert main([*SCAN.split(), "-o", str(folder / "line")]) == 0
    return folder


@pytest.fixture(autouse=True)
def _among_the_files(files, monkeypatch):
    monkeypatch.chdir(files)


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(pm.Scenario, "solved", lambda self: pytest.fail("It began to compute."))


def answer(capfd, words):
    capfd.readouterr()
    assert main([*words.split(), "--json"]) == 0
    found = json.loads(capfd.readouterr().out, parse_constant=pytest.fail)
    assert found["format_version"] == 1
    return found


def test_json_of_run_eval_and_constrain(dbi, capfd):
    found = answer(capfd, "run dbi --size 8")
    assert (found["n_s"], found["error"], found["warnings"]) == (dbi.n_s, dbi.error, [])
    assert found["fnl_folded"] == dbi.fnl(*found["triangles"]["folded"])
    assert found["expansion"]["size"] == 8
    assert answer(capfd, "eval result.npz .1 .08 .05")["fnl"] == [dbi.fnl(0.1, 0.08, 0.05)]
    expected = pm.cmb.BinnedShape("data.npz").constrain("local")
    assert answer(capfd, "constrain local --data data.npz")["sigma"] == expected.sigma


def test_json_of_a_scan_has_null_for_a_failed_point(capfd):
    found = answer(capfd, f"{SCAN} -o line")
    assert found["counts"] == {"ok": 1, "inaccurate": 0, "failed": 1}
    assert found["columns"]["n_s"] == [None, pm.load("line/point_0001.npz").n_s]


def test_only_our_warnings_are_ours_and_nothing_else_reaches_the_json(monkeypatch, capfd):
    def noisy(*given, **options):
        warnings.warn("foreign", UserWarning, stacklevel=2)
        os.write(1, b"from compiled code\n")
        return pm.compute(*given, **options)

    monkeypatch.setattr("pyprimodal.cli.run.compute", noisy)
    text = Path("model.toml").read_text().replace("[parameters]", "[parameters]\nspare = 1")
    Path("spare.toml").write_text(text)
    (ours,) = answer(capfd, "run spare.toml")["warnings"]
    assert "spare" in ours
    assert main(["run", "spare.toml"]) == 0
    errors = capfd.readouterr().err
    assert errors.count("pyprimodal: warning") == errors.count("UserWarning: foreign") == 1


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("words", "taken"),
    [
        ("run {}", "model.toml"),
        ("scan {} --vary beta=1:2:2 -o new", "model.toml"),
        ("scan dbi --points {} -o new", ""),
        ("scan dbi --vary beta=1:2:2 -o {}", "line"),
        ("scan dbi --vary beta=1:2:2 -o new --data {}", "data.npz"),
        ("eval {} .1 .1 .1", SOURCES),
        ("eval dbi --triangles {}", ""),
        ("plot {}", f"{SOURCES} line"),
        ("plot {} --kind scan", "line"),
        ("export {} -o new.txt", SOURCES),
        ("cmb {}", SOURCES),
        ("cmb dbi --projection {}", "projection.npz"),
        ("constrain {} --data data.npz", SOURCES),
        ("constrain dbi --data {}", "data.npz"),
    ],
)
def test_each_verb_names_a_file_of_the_wrong_kind(capsys, words, taken):
    for name in NAMES.keys() - taken.split():
        assert main(words.format(name).split()) == 2
        assert f"{name} is {NAMES[name]}, not " in capsys.readouterr().err


def test_python_names_a_file_of_the_wrong_kind():
    for name, kind in NAMES.items():
        if "saved" not in kind and name != "line":
            with pytest.raises(pm.FileError, match=f"is {kind}, not "):
                pm.load(name)
        if name != "model.toml":
            with pytest.raises(pm.FileError, match=f"is {kind}, not a scenario"):
                pm.Scenario.from_file(name)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run dbi --size 201", "to 200"),
        ("run dbi --size 2", "from 3"),
        ("run dbi --basis P7", "Unknown basis"),
        ("run dbi --ns 9", "between -2 and 4"),
        ("run dbi -o no/a.npz", "Cannot write"),
        ("run dbi -o new.npz --coefficients line", "not a regular file"),
        ("run dbi -o new.png", "in .npz"),
        (f"run dbi -o {'x' * 300}", "Cannot write"),
        ("eval dbi .1 .1 .1 -o new.npz", "in .csv"),
        ("eval dbi .1 .1 .1 -o no/a.csv", "Cannot write"),
        ("export dbi -o new.npz", "in .txt"),
        ("export dbi -o no/a.txt --format class", "Cannot write"),
        ("export dbi -o new.txt --size 999", "to 200"),
        ("examples dbi -o new.npz", "in .toml"),
        ("plot dbi -o no/a.png", "Cannot write"),
        ("plot dbi --quantity n_s", "Unknown quantity"),
        ("plot dbi --kind convergence --size 999", "to 200"),
        ("constrain dbi --data data.npz -o no/a.png", "Cannot write"),
        ("cmb dbi --l-max 9999", "4000"),
        ("cmb dbi --projection no/a.npz", "Cannot write"),
        ("cmb dbi --projection new.npz --prepare --size 50", "too large to prepare"),
        ("scan dbi --vary beta=1:2:2000 --vary lam=1:2:2000 -o new", "1,000,000"),
    ],
)
def test_a_request_past_a_limit_costs_no_work(files, capsys, words, message):
    before = set(files.iterdir())
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
    assert set(files.iterdir()) == before


@pytest.mark.parametrize("flags", [[], ["-u"]])
def test_a_closed_pipe_loses_only_the_text(files, tmp_path, flags):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, *flags, "-m", "pyprimodal", "run", "dbi", "-o", tmp_path / "a.npz"]
    environment = {**os.environ, "PYTHONPATH": str(Path(pm.__file__).parents[1])}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert pm.load(tmp_path / "a.npz").n_s < 1


@pytest.fixture
def terminal(monkeypatch):
    """A function that makes standard error a terminal for a call, and gives what that showed."""
    termios = pytest.importorskip("termios")
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_TICK", 0.02)

    def shown(work):
        reader, writer = os.openpty()
        termios.tcsetwinsize(writer, (24, 80))
        with os.fdopen(writer, "w") as stream, monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            work()
            print("the end", file=stream, flush=True)
            text = b""
            while b"the end" not in text:
                text += os.read(reader, 65536)
        os.close(reader)
        return text.decode()

    return shown


def test_the_clock_ticks_through_camb(terminal, monkeypatch, capsys):
    def slow(*_):
        time.sleep(0.6)
        raise pm.InputError("Enough.")

    monkeypatch.setattr("pyprimodal.cmb.projection.shared_transfer", slow)
    words = ["cmb", "result.npz", "--l-max", "20"]
    assert terminal(lambda: main(words)).count("Running CAMB: 00:0") > 2
    assert main(words) == 2
    assert "CAMB" not in capsys.readouterr().err


def test_bars_show_on_a_terminal_alone(terminal, tmp_path, capsys):
    taper = "run quadratic --method taper --tol 1e-2 --k-min 0.005 --k-max 0.1"
    assert re.search(r"Taper method: +\d+%", terminal(lambda: main(taper.split())))
    assert "2/2" in terminal(lambda: main([*SCAN.split(), "-o", str(tmp_path / "seen")]))
    assert main(taper.split()) == main([*SCAN.split(), "-o", str(tmp_path / "piped")]) == 0
    assert "\r" not in capsys.readouterr().err
