"""Makes a wheel self-contained: adds the Fortran run-time libraries, and their licences.

``make wheel`` runs it as ``python scripts/repair_wheel.py WHEEL FOLDER``.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

TEXTS = Path(__file__).with_name("wheel_licences")
_GCC_RUNTIME = "GPL-3.0-or-later WITH GCC-exception-3.1"
LICENCES = {
    "libgfortran": _GCC_RUNTIME,
    "libgomp": _GCC_RUNTIME,
    "libquadmath": "LGPL-2.1-or-later",
}


def _run(module: str, *arguments: str | Path) -> None:
    done = subprocess.run(
        [sys.executable, "-m", module, *arguments], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{module} failed:\n{done.stdout}{done.stderr}")


def add_licences(tree: Path) -> None:
    """Give an unpacked wheel the texts and the metadata that its bundled libraries call for."""
    bundled = {re.split(r"[-.]", path.name)[0] for path in tree.glob("*.libs/*")}
    if unknown := sorted(bundled - LICENCES.keys()):
        sys.exit(
            f"The wheel would hold {', '.join(unknown)}, whose licence is not known here. "
            "Build with gfortran, or add it to scripts/repair_wheel.py and scripts/wheel_licences."
        )
    (info,) = tree.glob("*.dist-info")
    shutil.copytree(TEXTS, info / "licenses", dirs_exist_ok=True)
    terms = "".join(f" AND {licence}" for licence in sorted({LICENCES[name] for name in bundled}))
    files = "".join(f"\nLicense-File: {path.name}" for path in sorted(TEXTS.iterdir()))
    metadata = (info / "METADATA").read_text("utf-8")
    own = re.findall(r"^License-Expression: .*", metadata, re.MULTILINE)[0]
    (info / "METADATA").write_text(metadata.replace(own, own + terms + files, 1), "utf-8")


def main(wheel: str, destination: str) -> None:
    """Write the repaired wheel into a folder, in place of earlier ones for the same Python."""
    if sys.platform != "linux":
        sys.exit("auditwheel repairs only Linux wheels. Here, install with: pip install .")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _run("auditwheel", "repair", "--wheel-dir", folder, wheel)
        (repaired,) = folder.glob("*.whl")
        _run("wheel", "unpack", "--dest", folder / "tree", repaired)
        (tree,) = (folder / "tree").iterdir()
        add_licences(tree)
        Path(destination).mkdir(exist_ok=True)
        for old in Path(destination).glob(f"pyprimodal-*-{repaired.name.split('-')[-2]}-*.whl"):
            old.unlink()
        _run("wheel", "pack", "--dest-dir", destination, tree)
    print(f"Wrote {Path(destination, repaired.name)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
