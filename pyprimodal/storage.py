"""Opens whatever pyprimodal has saved."""

from .cmb.projection import Projection
from .cmb.record import restored_projection
from .modal.expansion import Expansion, Factorisation, restored_expansion
from .modal.products import ProductsRecord
from .reports.file import restored_result
from .result import Result
from .support.archive import PathLike, reading_archive
from .support.wrapper import wrapped


def load(path: PathLike) -> Result | Expansion | Factorisation | Projection:
    """Read a file that a result, expansion, factorisation or projection saved. It runs no pickle.

    Raises
    ------
    FileError
        If the file is missing, damaged, or from a newer version of pyprimodal.
    """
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
