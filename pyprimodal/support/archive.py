"""Files: writing them whole or not at all, the versioned .npz container, and their kinds."""

import json
import os
import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..errors import FileError, require_type
from . import __version__
from .wavenumbers import Array

FORMAT_VERSION = 3

PathLike = str | os.PathLike[str]

SCAN_MANIFEST = "scan.json"
SAVED = ("result", "expansion", "factorisation", "projection")

# What each kind is called, and what it is for.
_KINDS = {
    "scenario": ("a scenario", "Use it with `pyprimodal run` or pm.Scenario.from_file."),
    "result": ("a saved result", "Use it with `pyprimodal eval`, `pyprimodal plot` or pm.load."),
    "expansion": ("a saved expansion", "Use it with `pyprimodal eval` or pm.load."),
    "factorisation": ("a saved factorisation", "Open it with pm.load."),
    "projection": ("a saved projection", "Use it with `pyprimodal cmb --projection` or pm.load."),
    "export": ("an export for Fortran", "The reader primodal.f90 loads it."),
    "data": ("Planck's binned measurement", "Give it as --data, or to pm.cmb.BinnedShape."),
    "scan": ("a scan's folder", "Use it with `pyprimodal plot` or pm.load, or name a file in it."),
    "picture": ("a picture", "Give the file that it was drawn from."),
}
_SNIFFED_BYTES = 8192
_PICTURE = re.compile(rb"\x89PNG|%PDF-|\xff\xd8\xff|GIF8[79]a|(?:<\?xml.*?)?<svg\b", re.DOTALL)
_SCENARIO = re.compile(
    rb"^(?:\xef\xbb\xbf)?[ \t]*\[(?:model|history|parameters|background|scales)\]",
    re.MULTILINE | re.IGNORECASE,
)


class Contents(NamedTuple):
    """What an object puts in a file: JSON data for the header, and named arrays."""

    header: dict[str, Any]
    arrays: dict[str, Array]


def as_path(path: PathLike) -> Path:
    """A user's file name, with any ~ expanded."""
    require_type("A file", path, str | os.PathLike, "a name or a path")
    return Path(path).expanduser()


def require_writable(path: PathLike) -> None:
    """Refuse now what `replacing` would refuse after the work. It leaves nothing behind."""
    with _beside(path) as (_, partial):
        partial.touch(exist_ok=False)


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose content takes the place of `path` only once all of it is on the disk."""
    with _beside(path) as (target, partial):
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)


@contextmanager
def _beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """The file to write, and a temporary name beside it."""
    try:
        target = as_path(path).resolve()
        if target.exists() and not target.is_file():
            raise FileError(f"Cannot write {path}: it is not a regular file. Give a file name.")
        partial = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.partial")
        try:
            yield target, partial
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that its folder exists, is writable and has room."
        ) from error


def write_archive(
    path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Store arrays beside a JSON header that says what they are."""
    text = json.dumps({"kind": kind, "written_by": f"pyprimodal {__version__}", **header})
    with replacing(path) as stream:
        np.savez(stream, format_version=FORMAT_VERSION, header=text, **arrays)


@contextmanager
def reading_archive(path: PathLike) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
    """The header and arrays of a stored file. A fault in using them is reported as damage.

    The header gains the file's "format_version".
    """
    try:
        stream = as_path(path).open("rb")
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as stored:
            version = int(stored["format_version"])
            if version > FORMAT_VERSION:
                raise FileError(
                    f"{path} has format version {version}, but this pyprimodal reads up to "
                    f"{FORMAT_VERSION}. Upgrade pyprimodal to open this newer file."
                )
            header = {**json.loads(str(stored["header"])), "format_version": version}
            names = set(stored.files) - {"format_version", "header"}
            arrays = {name: stored[name].astype(float, copy=False) for name in names}
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds numbers that are not finite")
        yield header, arrays
    except SIGNS_OF_DAMAGE as error:
        raise FileError(
            f"{path} is damaged, or is not a file that pyprimodal saved ({error}). "
            "Copy or compute it again."
        ) from error


SIGNS_OF_DAMAGE = (
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,  # NumPy parses each array's header as Python
    tokenize.TokenError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


def shaped(array: Array, *shape: int) -> Array:
    """A stored array, if it has the shape that the header implies."""
    if array.shape != shape:
        raise ValueError(f"an array has shape {array.shape} in place of {shape}")
    return array


def kind_of(path: PathLike) -> str | None:
    """The kind of a file or folder, or None if it is missing or is of no known kind."""
    place = as_path(path)
    with suppress(*SIGNS_OF_DAMAGE):
        if (place / SCAN_MANIFEST).is_file():
            return "scan"
        if not place.is_file():  # reading from a pipe would use it up
            return None
        with place.open("rb") as stream:
            start = stream.read(_SNIFFED_BYTES)
        if start.startswith(b"PK"):
            return _kind_of_archive(place)
        if _PICTURE.match(start):
            return "picture"
        if start.startswith(b"pyprimodal-expansion"):
            return "export"
        if _SCENARIO.search(start) or place.suffix.lower() == ".toml":
            return "scenario"
    return None


def refuse_other_kinds(path: PathLike, wanted: str, *kinds: str) -> None:
    """Refuse a file of a known kind that is none of `kinds`. `wanted` says those in words."""
    if (kind := kind_of(path)) and kind not in kinds:
        name, use = _KINDS[kind]
        raise FileError(f"{path} is {name}, not {wanted}. {use}")


def _kind_of_archive(path: Path) -> str | None:
    with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as stored:
        if {"x", "y", "data", "cov"} <= set(stored.files):
            return "data"
        kind = json.loads(str(stored["header"]))["kind"]
    return kind if kind in SAVED else None
