"""The numbers that stand for a result in a scan's row, and in the command's JSON."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import attrgetter

from ..errors import PrimodalError, warn_caller
from .result import Result
from .summary import limit_triangles


def _limit_fnl(limit: str, result: Result) -> float:
    return float(result.fnl(*limit_triangles(result)[limit]))


# A new column needs only a line here. A scan that was stored without it gains it as it resumes.
RESULT_COLUMNS: dict[str, Callable[[Result], float]] = {
    "A_s": attrgetter("A_s"),
    "n_s": attrgetter("n_s"),
    "running": attrgetter("running"),
    "r": attrgetter("tensor_to_scalar"),
    "c_s": attrgetter("c_s"),
    **{f"fnl_{x}": partial(_limit_fnl, x) for x in ("equilateral", "folded", "squeezed")},
    "error": attrgetter("error"),
}


def known_numbers(
    result: Result, columns: Mapping[str, Callable[[Result], float]]
) -> dict[str, float | None]:
    """The values of some columns. One that is refused is None, with a warning."""
    numbers: dict[str, float | None] = dict.fromkeys(columns)
    for name, find in columns.items():
        try:
            numbers[name] = float(find(result))
        except PrimodalError as refusal:
            what = f"The {name.removeprefix('fnl_')} fnl" if name.startswith("fnl_") else name
            warn_caller(f"{what} is unknown. {refusal}")
    return numbers
