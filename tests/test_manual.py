"""Runs the code in the README, the manual and the examples, each in an empty folder."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyprimodal as pm
from validation.synthetic_bins import write_synthetic_bins

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_python(folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "MPLBACKEND": "agg"}
    command = [sys.executable, "-W", "error::UserWarning", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_python_in_the_manual(page, tmp_path, binned_file):
    shutil.copy(binned_file, tmp_path)
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")))
    run_python(tmp_path, "page.py")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name
)
def test_scenarios_in_the_manual(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "model.toml").write_text(block)
        assert pm.compute(pm.Scenario.from_file(tmp_path / "model.toml")).error <= 1e-5


def save_scenarios(page, folder):
    for block in blocks(page, "toml"):
        (folder / re.match(r"# (\S+)", block)[1]).write_text(block)


def test_commands_in_the_readme(tmp_path, binned_file):
    shutil.copy(binned_file, tmp_path)
    save_scenarios(PAGES[0], tmp_path)
    lines = "".join(blocks(PAGES[0], "sh")).splitlines()
    commands = [
        shlex.split(line, comments=True) for line in lines if line.startswith("pyprimodal ")
    ]
    assert len(commands) >= 4
    for command in commands:
        run_python(tmp_path, "-m", *command)


def summary_numbers(text):
    rows = re.findall(r"^(A_s|n_s|r|c_s|fnl [a-z]+)  +(\S+)", text, re.MULTILINE)
    return {name: float(value) for name, value in rows}


def test_the_tutorial_prints_what_it_quotes(tmp_path):
    # A noiseless measurement of no bispectrum stands in for Planck's, with errors of its size.
    write_synthetic_bins(tmp_path / "binned_shape_data.npz", seed=None)
    save_scenarios(TUTORIAL, tmp_path)
    (command,) = blocks(TUTORIAL, "sh")
    (tmp_path / "page.py").write_text("\n".join(blocks(TUTORIAL, "python")))
    printed = run_python(tmp_path, "-m", *shlex.split(command)), run_python(tmp_path, "page.py")

    for output, quoted in zip(printed, blocks(TUTORIAL, "text")[:2], strict=True):
        expected, found = summary_numbers(quoted), summary_numbers(output)
        assert len(expected) == 5
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4, abs=0)
    assert 0.045 < float(re.search(r"c_s > (\S+)", printed[1])[1]) < 0.09
    assert {path.name for path in tmp_path.glob("*.png")} == {"slice.png", "limit.png"}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_examples(script, tmp_path):
    assert run_python(tmp_path, script) or any(tmp_path.iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page.name in ("README.md", "index.md") or f"docs/{page.name}" in PAGES[0].read_text()


def test_the_reference_has_every_public_name():
    pages = ROOT / "docs" / "reference"
    listed = re.findall(r"^\.\. auto\w+:: (\S+)", (pages / "pyprimodal.rst").read_text(), re.M)
    assert {*listed, *(page.stem for page in pages.glob("*.rst"))} >= set(pm.__all__)
