"""Opens whatever pyprimodal has saved."""

from .archive import PathLike, reading_archive
from .modal.expansion import Expansion
from .result import Result


def load(path: PathLike) -> Result | Expansion:
    """Read a file that `Result.save` or `Expansion.save` wrote. It runs no pickle.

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
        raise ValueError(f"it holds a {header['kind']}, not a result or an expansion")
