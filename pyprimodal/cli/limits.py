"""Checks that a verb makes before any work, so that a slip costs no time."""

import argparse
from pathlib import Path

from ..errors import InputError, checked_index, one_of, whole_number
from ..modal.basis import BASES, MAX_SIZE, SPLINE
from ..modal.factorising import checked_error
from ..modal.families import FAMILIES
from ..modal.splines import DEGREE
from ..support.archive import require_writable
from ..support.file_kinds import kind_of

# A name may end in anything but a suffix that promises another kind of file.
_SUFFIXES = {
    ".npz": {".npz"},
    ".toml": {".toml", ".txt"},
    ".csv": {".csv", ".txt", ".dat"},
    ".txt": {".csv", ".txt", ".dat"},
}
_FOREIGN = {".png", ".pdf", ".svg", ".jpg", ".json", ".npy", ".h5", ".hdf5", ".fits", ".py", ".f90"}


def require_output(name: str, suffix: str) -> None:
    """Refuse a file that cannot be written, or whose name belies a file of the kind of `suffix`."""
    given = Path(name).suffix.lower()
    if given in _FOREIGN.union(*_SUFFIXES.values()) - _SUFFIXES[suffix]:
        raise InputError(f"{name} would not be a {given} file. End its name in {suffix}.")
    require_writable(name)


def require_basis(options: argparse.Namespace) -> None:
    """Refuse a --basis, --size, --ns or tolerance that no basis could have."""
    name, size, ns = (getattr(options, key, None) for key in ("basis", "size", "ns"))
    if name is not None:
        name = options.basis = one_of("basis", name, BASES)
    if (tol := getattr(options, "expansion_tol", None)) is not None:
        checked_error(tol)
        name = name or SPLINE
    if ns is not None:
        checked_index("ns", ns)
    if size is not None:
        # These two bring a basis of their own.
        files = filter(None, (getattr(options, key, None) for key in ("source", "projection")))
        if name is None and not {"expansion", "projection"} & set(map(kind_of, files)):
            name = "P01ns"
        least = 1 + (DEGREE if name == SPLINE else len(FAMILIES[name].powers) if name else 0)
        whole_number("The size of the basis", size, least, MAX_SIZE)
