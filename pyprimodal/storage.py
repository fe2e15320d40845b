"""Opens whatever pyprimodal has saved."""

from .cmb.projection import Projection
from .modal.expansion import Expansion
from .result import Result
from .support.archive import PathLike, reading_archive


def load(path: PathLike) -> Result | Expansion | Projection:
    """Read a file that the `save` of a result, expansion or projection wrote. It runs no pickle.

    Raises
    ------
    FileError
        If the file is missing, damaged, or from a newer version of pyprimodal.
    """
    with reading_archive(path) as (header, arrays):
        if header["kind"] == "result":
            return Result._restored(header, arrays)
        if header["kind"] == "expansion":
            return Expansion._restored(header, arrays)
        if header["kind"] == "projection":
            return Projection._restored(header, arrays)
        raise ValueError(f"it holds a {header['kind']}")
