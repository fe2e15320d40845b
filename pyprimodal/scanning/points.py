"""The points of a scan: which names vary, and their values."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, unknown_name
from ..scenario.changes import components_of, variable_names
from ..scenario.definition import Scenario
from ..scenario.lenient.pasted import plain_name
from ..scenario.lenient.textfile import read_table
from ..scenario.settings import PIVOT_KEYS
from ..support.archive import PathLike
from ..support.wavenumbers import Array

MAX_POINTS = 1_000_000

Columns = Mapping[str, ArrayLike]
PointTable = Columns | Sequence[Mapping[str, float]] | PathLike
Points = NDArray[np.void]  # a record for each point, with a field for each varied name


def chosen_points(scenario: Scenario, grid: Columns | None, table: PointTable | None) -> Points:
    """The points that `scan` was given. A value that the model cannot take fails only its point."""
    if (grid is None) == (table is None):
        raise InputError('Give either grid or points, such as grid={"beta": [0.2, 0.3]}.')
    if isinstance(table, str | os.PathLike):
        return _from_file(scenario, table)
    given = _as_columns(table) if grid is None else grid
    if not hasattr(given, "keys") or not len(given.keys()):
        raise InputError('Give the values of at least one name, such as {"beta": [0.2, 0.3]}.')
    names = checked_names(scenario, given.keys())
    columns = [_checked_column(name, values) for name, values in dict(given).items()]
    lengths = [len(column) for column in columns]
    if grid is None and len(set(lengths)) > 1:
        raise InputError(f"The columns of points must be of one length, not {lengths}.")
    count = lengths[0] if grid is None else math.prod(lengths)
    if count > MAX_POINTS:
        raise InputError(f"A scan may have {MAX_POINTS:,} points, not {count:,}. Split it.")
    if grid is not None:
        columns = [axis.ravel() for axis in np.meshgrid(*columns, indexing="ij")]
    return np.column_stack(columns).astype("<f8").view([(name, "<f8") for name in names]).ravel()


def checked_names(scenario: Scenario, typed: Iterable[object]) -> tuple[str, ...]:
    """The names as the scenario spells them, if they can vary together."""
    names = tuple(plain_name(str(name)) for name in typed)
    known = variable_names(scenario)
    for name in names:
        if name not in known:
            raise unknown_name("name to vary", name, known)
        if names.count(name) > 1:
            raise InputError(f"{name} is varied twice. Give it once.")
    if scenario.solve_for in names:
        raise InputError(f"{scenario.solve_for} is solved for, so it cannot vary. Vary A_s.")
    if "A_s" in names and "A_s" not in scenario.parameters and not scenario.solve_for:
        raise InputError("A_s can vary only if solve_for names the parameter that sets it.")
    components = components_of(scenario, scenario.fields)
    keys = {
        name: components[name][0] if name in components else name
        for name in names
        if name not in scenario.parameters
    }
    for rivals in (PIVOT_KEYS, ("phi_end",)):
        if len(given := [name for name, key in keys.items() if key in rivals]) > 1:
            raise InputError(f"Vary only one of {' and '.join(given)}.")
    if scenario.fields and scenario.dphi_start is None and "dphi_start" in keys.values():
        raise InputError("To vary one field's speed, give dphi_start for all in the scenario.")
    return names


def _from_file(scenario: Scenario, path: PathLike) -> Points:
    table = read_table(path)
    if table.names is None:
        raise InputError(f"{path} needs a header row with the name that each column varies.")
    known = variable_names(scenario)
    spelt = []
    for word in map(plain_name, table.names):
        # Spreadsheets capitalise headers.
        alike = [name for name in known if name.lower() == word.lower()]
        spelt.append(alike[0] if len(alike) == 1 else word)
    try:
        names = checked_names(scenario, spelt)
        return chosen_points(scenario, None, dict(zip(names, table.values.T, strict=True)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _as_columns(table: Any) -> Any:
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if hasattr(table, "keys") or not isinstance(table, Iterable):
        return table
    rows = list(table)
    if not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
        raise InputError('Each point must give the same names, as in [{"beta": 0.2}, ...].')
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def _checked_column(name: str, values: ArrayLike) -> Array:
    wrong = InputError(f"The values of {name} must be a flat list of one or more real numbers.")
    try:
        given = np.atleast_1d(values)
        if given.dtype.kind not in "iufO" or given.ndim > 1 or not given.size:
            raise wrong
        column = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise wrong from None
    if not np.isfinite(column).all():
        place = int(np.argmin(np.isfinite(column)))
        raise InputError(f"Value number {place + 1} of {name} is {given[place]}, not finite.")
    return column
