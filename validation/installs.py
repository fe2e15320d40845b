"""Installs the committed project in three ways, and runs an example from outside the checkout.

Run it as ``python -m validation.installs``. Each way gets a clean environment.
"""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

_PROBE = """
import importlib.metadata, importlib.util, pathlib, sys
import pyprimodal as pm

package = pathlib.Path(pm.__file__).parent
assert package.is_relative_to(pathlib.Path(sys.prefix)), package
assert (package / "py.typed").is_file() and (package / "primodal.f90").is_file()
assert pm.__version__ == importlib.metadata.version("pyprimodal")
assert not any(map(importlib.util.find_spec, ("matplotlib", "camb", "mpi4py")))
assert abs(pm.load("dbi.npz").fnl(0.05, 0.05, 0.05) + 51.0) < 0.01
"""


def _run(*command: str | Path, folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")


def check(source: str | Path) -> None:
    """Install one source with no extras, and use it."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        venv.create(folder / "venv", with_pip=True)
        programs = folder / "venv" / "bin"
        _run(programs / "pip", "install", "--no-compile", source, folder=folder)
        _run(programs / "pyprimodal", "run", "dbi", "-o", "dbi.npz", folder=folder)
        _run(programs / "python", "-c", _PROBE, folder=folder)


def main() -> None:
    """Check an sdist, the wheel built from it, and a git URL."""
    with tempfile.TemporaryDirectory() as name:
        dist = Path(name)
        _run(sys.executable, "-m", "build", "--outdir", dist, ROOT, folder=dist)
        (sdist,), (wheel,) = dist.glob("*.tar.gz"), dist.glob("*.whl")
        for way, source in (
            ("sdist", sdist),
            ("wheel", wheel),
            ("git URL", f"git+{ROOT.as_uri()}"),
        ):
            check(source)
            print(f"The {way} installs and runs.", flush=True)


if __name__ == "__main__":
    main()
