"""The build backend: meson-python, with editable installs that outlive the build tools.

meson-python's own editable install runs Ninja at every import, and so fails once pip has removed
its temporary build environment. This one installs what is built, and points at the checkout for
the Python files. The package's ``__init__.py`` joins the two folders.
"""

import tempfile
from pathlib import Path
from typing import Any

from mesonpy import (
    build_sdist,
    build_wheel,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
]

ROOT = Path(__file__).resolve().parents[1]


def get_requires_for_build_editable(config_settings: dict[str, Any] | None = None) -> list[str]:
    """What a wheel needs, and the library that rewrites it."""
    return [*get_requires_for_build_wheel(config_settings), "wheel"]


def build_editable(
    wheel_directory: str,
    config_settings: dict[str, Any] | None = None,
    metadata_directory: str | None = None,
) -> str:
    """Build the usual wheel, and put a path to the checkout in place of the files that it has."""
    from wheel.wheelfile import WheelFile  # Only editable builds have it.

    with tempfile.TemporaryDirectory() as folder:
        name = build_wheel(folder, config_settings)
        with (
            WheelFile(Path(folder, name)) as whole,
            WheelFile(Path(wheel_directory, name), "w") as editable,
        ):
            for entry in whole.infolist():
                if entry.filename != whole.record_path and not (ROOT / entry.filename).exists():
                    editable.writestr(entry, whole.read(entry))
            editable.writestr("pyprimodal.pth", f"{ROOT}\n")
    return name
