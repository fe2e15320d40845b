"""The text file that Fortran codes read, and the reader's source. docs/exports.md defines both."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import FileError
from ..support import __version__
from ..support.archive import PathLike, replacing
from ..support.wavenumbers import Array

if TYPE_CHECKING:
    from .shape import Expansion

FORMATS = ("fortran",)
FORMAT_VERSION = 1

_READER = "primodal.f90"


def write_fortran(expansion: "Expansion", path: PathLike) -> None:
    """Write the file that primodal.f90 loads, whole or not at all."""
    with replacing(path) as stream:
        stream.writelines(f"{line}\n".encode("ascii") for line in _lines(expansion))
        stream.write(b"end")  # with no line end, so that losing even one byte spoils the marker


def copy_reader(folder: PathLike) -> Path:
    """Put primodal.f90 in a folder, which is made if need be, and return the copy's path."""
    package = Path(__file__).parents[1]
    installed, in_checkout = package / _READER, package.parent / "fortran" / "reader" / _READER
    source = installed if installed.is_file() else in_checkout
    if not source.is_file():
        raise FileError(f"{installed} is missing. Install pyprimodal again.")
    target = Path(folder).expanduser() / _READER
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    with replacing(target) as stream:
        stream.write(source.read_bytes())
    return target


def _lines(expansion: "Expansion") -> Iterator[str]:
    table = expansion.basis._table
    panels, size, terms = table.series.shape
    yield f"pyprimodal-expansion {FORMAT_VERSION}"
    yield from (f"# {line}" for line in _comments(expansion))
    yield f"k_min {table.edges[0]:.16e}"
    yield f"k_max {table.edges[-1]:.16e}"
    yield f"size {size}"
    yield f"panels {panels}"
    yield f"terms {terms}"
    yield from _section("edges", table.edges)
    yield from _section("series", table.series)
    yield from _section("alpha", expansion.coefficients[tuple(expansion.indices.T)])


def _section(name: str, numbers: Array) -> Iterator[str]:
    yield name
    # Most of the series of splines are zeros.
    yield from (f"{number:.16e}" if number else "0" for number in numbers.flat)


def _comments(expansion: "Expansion") -> Iterator[str]:
    yield f"Written by pyprimodal {__version__}, for its Fortran reader {_READER}."
    yield "S = (k1 k2 k3)^2 B_zeta = sum over all p, r, s of alpha(p,r,s) q_p(k1) q_r(k2) q_s(k3)"
    yield repr(expansion.basis).strip("<>")
    # The error is a comment so that readers from before it was recorded still load the file.
    if math.isnan(expansion.error):
        yield "The error of this expansion was not recorded. Export the result itself to get it."
    else:
        yield f"expansion_error {expansion.error:.3e}"
        yield "That is the rms error of S over the rms of S, on the physical triangles."
    if not math.isnan(fnl_error := expansion.fnl_error):
        yield f"fnl_error {fnl_error:.3e}"
        yield "That is the same for the reduced fnl, on triangles spread evenly in ln k."
    if worst := expansion.worst_triangle:
        yield f"The worst error over max(|S|, rms of S in the bulk) is {worst}."
    for key, value in expansion.origin.items():
        name = "result_error" if key == "error" else key
        # JSON escapes line ends and all that is not ASCII, so no text can leave its comment.
        yield json.dumps({str(name): value}, default=str)[1:-1]
