"""Reads a potential that is no formula."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inflation.single.function_potential import FrozenPotential, FunctionPotential, with_slope
from ..inflation.single.potentials import NumericPotential
from ..inflation.single.table_potential import TablePotential
from ..support.archive import shaped
from ..support.piecewise import Piecewise
from .textfile import read_table


def numeric_potential(given: Any) -> NumericPotential:
    """From a function, the path of a table, two columns, or stored data."""
    if isinstance(given, NumericPotential):
        return given
    if callable(given):
        return FunctionPotential(given)
    if isinstance(given, os.PathLike):
        field_names = ("phi", "varphi", "\u03c6", "field", "phi/mpl", "phi/mp")
        given = read_table(given, labels=True).columns(
            field_names, ("v", "potential", "v/mpl^4", "v/mp^4")
        )
    elif isinstance(given, Mapping) and given.keys() == {"phi", "V"}:
        given = given["phi"], given["V"]
    elif isinstance(given, Mapping) and given.keys() == {"edges", "series", "parameters"}:
        series = np.array(given["series"], dtype=float)[:, None]
        curve = Piecewise(shaped(np.array(given["edges"], dtype=float), len(series) + 1), series)
        return FrozenPotential(with_slope(curve), dict(given["parameters"]))
    return TablePotential.from_columns(given)
