"""A progress bar that appears only for work that turns out to be long, and only on a terminal."""

from typing import Any

_PATIENCE = 2.0  # seconds


def progress_bar(total: int, unit: str) -> Any:
    """A tqdm bar, to use in a `with` block. It leaves no line behind."""
    from tqdm import tqdm  # slow to import, and most programs never need it

    return tqdm(total=total, unit=unit, delay=_PATIENCE, disable=None, leave=False)
