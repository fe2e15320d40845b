"""Checks the ways to install, each in a clean environment and from outside the checkout.

``make check-install`` builds the wheel, and then runs ``python -m validation.installs``. That
compiles the Fortran once more: one build checks the sdist, editable installs and the oldest
versions that pyproject.toml allows.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())

# Old releases of Matplotlib call names that pyparsing 3.3 deprecates, and tests fail on a warning.
_COMPANIONS = ["pyparsing<3.3"]
# A quick part of the suite, which calls on NumPy, SciPy, SymPy and Matplotlib in many ways.
_QUICK_TESTS = [
    "tests/inflation/test_background.py",
    "tests/inflation/test_potentials.py",
    "tests/shapes/test_basis.py",
    "tests/shapes/test_expansion.py",
    "tests/test_plot.py",
    "tests/test_result.py",
    "tests/test_storage.py",
]

_USE = """
import importlib.metadata, importlib.util, pathlib, subprocess, sys
import pyprimodal as pm

package, prefix = pathlib.Path(pm.__file__).parent, pathlib.Path(sys.prefix)
command = prefix / "bin" / "pyprimodal"
subprocess.run([command, "run", "dbi", "-o", "dbi.npz"], check=True)
export = ["export", "dbi.npz", "--format", "fortran", "-o", "dbi.txt", "--reader", "reader"]
subprocess.run([command, *export], check=True)
assert pathlib.Path("reader/primodal.f90").is_file() and (package / "py.typed").is_file()
assert pm.__version__ == importlib.metadata.version("pyprimodal")
for result in pm.load("dbi.npz"), pm.compute(pm.Scenario.example("dbi")):
    assert abs(result.fnl(0.05, 0.05, 0.05) + 51.0) < 0.01
"""

_STANDS_ALONE = """
assert package.is_relative_to(prefix), package
assert not any(map(importlib.util.find_spec, ("matplotlib", "camb", "mpi4py", "sympy")))
files = importlib.metadata.files("pyprimodal")
assert not any("__pycache__" in file.parts for file in files)
assert {"LICENSE", "BUNDLED.txt"} <= {file.name for file in files}

maps = pathlib.Path("/proc/self/maps").read_text().splitlines()
mapped = {pathlib.Path(line.split(maxsplit=5)[-1]) for line in maps}
names = ("libgfortran", "libgomp", "libquadmath")
runtime = {path for path in mapped if path.name.startswith(names)}
assert all(path.is_relative_to(prefix) for path in runtime), runtime
bundled = set(package.with_name("pyprimodal.libs").iterdir())
assert bundled and {path.name for path in bundled} <= {path.name for path in runtime}, runtime
"""

_IS_EDITABLE = """
assert package.samefile(sys.argv[1]), package
assert importlib.util.find_spec("mesonpy") is None
"""


def _run(*command: str | Path, folder: Path, **variables: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=folder, env=environment | variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def _environment(python: str, folder: Path) -> Path:
    """Make a virtual environment, and return its Python."""
    _run(python, "-m", "venv", folder / "venv", folder=folder)
    return folder / "venv" / "bin" / "python"


def _use(python: Path, checks: str, *arguments: Path, folder: Path) -> None:
    """Use the package with no compiler or build tool on the PATH, and then run some checks."""
    _run(python, "-c", _USE + checks, *arguments, folder=folder, PATH=str(python.parent))


def oldest(requirements: Iterable[str]) -> Iterator[str]:
    """Each requirement pinned at its lower bound, with the package's own extras spelt out."""
    for requirement in requirements:
        if own := re.fullmatch(r"pyprimodal\[(.*)\]", requirement):
            for extra in own[1].split(","):
                yield from oldest(SETTINGS["project"]["optional-dependencies"][extra.strip()])
        elif ">=" in requirement:
            yield requirement.replace(">=", "==", 1)
        else:
            sys.exit(f"pyproject.toml gives no lower bound for {requirement}.")


def _oldest_python() -> str:
    name = "python" + SETTINGS["project"]["requires-python"].removeprefix(">=")
    if name == f"python{sysconfig.get_python_version()}":
        return sys.executable
    probe = [name, "-c", "import ensurepip"]
    if shutil.which(name) and not subprocess.run(probe, capture_output=True).returncode:
        return name
    print(f"Not checked: {name}, which is not on this machine. This Python stands in for it.")
    return sys.executable


def check_wheel(folder: Path) -> str:
    """Install the repaired wheel with no extras, and see where its libraries come from."""
    tag = f"cp{sys.version_info.major}{sys.version_info.minor}"
    (wheel,) = (ROOT / "dist").glob(f"pyprimodal-*-{tag}-*.whl")
    python = _environment(sys.executable, folder)
    _run(
        python, "-m", "pip", "install", "--no-compile", "--only-binary=:all:", wheel, folder=folder
    )
    _use(python, _STANDS_ALONE, folder=folder)
    return "The wheel runs with no compiler, and loads no Fortran library of this machine."


def check_oldest(folder: Path) -> str:
    """Install the last commit's sdist in editable mode, with every version at its lower bound."""
    _run(sys.executable, "-m", "build", "--sdist", "--no-isolation", "-o", ".", ROOT, folder=folder)
    (sdist,) = folder.glob("*.tar.gz")
    with tarfile.open(sdist) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(folder)
    source = folder / sdist.name.removesuffix(".tar.gz")

    tools = list(oldest(SETTINGS["build-system"]["requires"]))
    libraries = dict.fromkeys(oldest([*SETTINGS["project"]["dependencies"], "pyprimodal[test]"]))
    pins = folder / "pins.txt"
    pins.write_text("\n".join(tools))
    python = _environment(_oldest_python(), folder)
    log = _run(
        *(python, "-m", "pip", "install", "-v", "--no-compile", "-e", source),
        *libraries,
        *_COMPANIONS,
        folder=folder,
        PATH=os.pathsep.join(_outside_this_environment()),
        PIP_CONSTRAINT=pins.as_uri(),
        PIP_BUILD_CONSTRAINT=pins.as_uri(),  # the name that newer releases of pip heed
    )
    for tool in tools:
        if not re.search(f"Successfully installed.* {tool.replace('==', '-')}", log):
            sys.exit(f"The build did not use {tool}:\n{log}")
    _use(python, _IS_EDITABLE, source / "pyprimodal", folder=folder)
    _run(python, "-m", "pytest", "-q", *_QUICK_TESTS, folder=source)
    return "The sdist installs in editable mode, and passes tests, at the oldest versions."


def _outside_this_environment() -> list[str]:
    """The PATH without this environment's build tools, which a user would not have."""
    own = Path(sysconfig.get_path("scripts")).resolve()
    return [entry for entry in os.get_exec_path() if Path(entry).resolve() != own]


def main() -> None:
    """Run each check in a folder of its own, whose name has a space."""
    for check in check_wheel, check_oldest:
        with tempfile.TemporaryDirectory(prefix="pyprimodal install ") as name:
            print(check(Path(name).resolve()), flush=True)


if __name__ == "__main__":
    main()
