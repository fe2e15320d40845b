"""Opens whatever pyprimodal has saved."""

import os

import numpy as np
from numpy.typing import NDArray

from .cmb.projection import Projection
from .cmb.record import restored_projection
from .errors import FileError
from .modal.expansion import Expansion, Factorisation, restored_expansion
from .modal.products import ProductsRecord
from .reports.file import restored_result
from .reports.scan_table import read_scan
from .result import Result
from .support.archive import PathLike, as_path, reading_archive
from .support.file_kinds import SAVED, refuse_other_kinds
from .support.wrapper import wrapped


def load(path: PathLike) -> Result | Expansion | Factorisation | Projection | NDArray[np.void]:
    """Read a saved result, expansion, factorisation or projection, or a scan. It runs no pickle.

    The folder of a scan gives the array that `scan` returns. That of an unfinished scan gives the
    rows of its finished points, with a warning.

    Raises
    ------
    FileError
        If the file is missing, damaged, of another kind, or from a newer version of pyprimodal.
    """
    if os.path.isdir(as_path(path)):  # noqa: PTH112 (unlike Path.is_dir, this never raises)
        return read_scan(path).rows
    try:
        return _saved(path)
    except FileError:
        refuse_other_kinds(path, "a saved result or expansion", *SAVED)
        raise


def _saved(path: PathLike) -> Result | Expansion | Factorisation | Projection:
    with reading_archive(path) as (header, arrays):
        if header["kind"] == "result":
            return Result(restored_result(header, arrays))
        if header["kind"] == "expansion":
            return restored_expansion(header, arrays)
        if header["kind"] == "factorisation":
            return Factorisation(ProductsRecord.restored(header, arrays))
        if header["kind"] == "projection":
            return wrapped(Projection, restored_projection(header, arrays))
        raise ValueError(f"it holds a {header['kind']}")
