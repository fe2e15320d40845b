"""Progress bars. They appear only where somebody watches: on a terminal, or in a notebook."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 2.0  # seconds
_TICK = 0.5  # seconds


def progress_bar(total: int | None, unit: str, *, shown: bool = True, **options: Any) -> Any:
    """A tqdm bar, to use in a `with` block.

    Unless tqdm's `options` say otherwise, it appears only once the work has turned out to be long,
    and leaves no line behind.
    """
    from tqdm import tqdm  # slow to import, and most programs never need it

    options = {"delay": _PATIENCE, "leave": False, **options}
    return tqdm(total=total, unit=unit, disable=not (shown and _is_watched()), **options)


@contextmanager
def ticking_bar(total: int | None, unit: str, **options: Any) -> Iterator[Any]:
    """A `progress_bar` whose clock moves between updates too. With no total it is only a clock."""
    if total is None:
        options["bar_format"] = "{desc}: {elapsed}"
    with progress_bar(total, unit, miniters=0, smoothing=0, **options) as bar:
        if bar.disable:
            yield bar
            return
        finished = threading.Event()

        def tick() -> None:
            while not finished.wait(_TICK):
                bar.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield bar
        finally:
            finished.set()
            clock.join()


def _is_watched() -> bool:
    import multiprocessing  # tqdm has loaded it

    # The workers of a scan share its terminal, and would write over its own bar.
    if sys.stderr is None or multiprocessing.parent_process() is not None:
        return False
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
