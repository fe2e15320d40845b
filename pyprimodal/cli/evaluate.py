"""`pyprimodal eval`."""

import argparse
from typing import Any

import numpy as np

from ..errors import InputError
from ..result.result import Result
from ..scenario.lenient.textfile import parse_number, read_table
from ..support.archive import replacing
from ..support.wavenumbers import Array, require_triangles
from . import arguments
from .output import require_output


def add_verbs(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = arguments.new_verb(
        verbs, "eval", _evaluate, json=True, help="give S and fnl at some triangles, as CSV"
    )
    arguments.add_source(parser)
    sides = parser.add_argument("sides", nargs="+", metavar="K", help="three for each triangle")
    sides.required = False  # with nargs="*", argparse would refuse sides that follow an option
    parser.add_argument("--triangles", metavar="FILE", help="a table with the columns k1, k2, k3")
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="default: the screen")


def _triangles(options: argparse.Namespace) -> Array:
    if bool(options.sides) == bool(options.triangles):
        raise InputError("Give either sides, as in `0.1 0.08 0.05`, or --triangles FILE.")
    if options.triangles:
        return read_table(options.triangles, labels=True).columns(("k1",), ("k2",), ("k3",))
    groups = [word.strip(",").split(",") for word in options.sides]
    sides = [parse_number(word) for group in groups for word in group]
    if None in sides or len(sides) % 3 or any(len(group) not in (1, 3) for group in groups):
        raise InputError(
            f"Cannot read '{' '.join(options.sides)[:80]}' as triangles. Give three numbers for "
            "each, with decimal points."
        )
    return np.array(sides, dtype=float).reshape(-1, 3)


def _evaluate(options: argparse.Namespace) -> dict[str, Any]:
    sides = _triangles(options)
    require_triangles(sides)
    if options.output:
        require_output(options.output, ".csv", options.source, options.triangles)
    source = arguments.named_source(options)
    columns = {"S": source.shape(*sides.T)}
    if isinstance(source, Result):  # an expansion holds no power spectrum
        columns["fnl"] = source.fnl(*sides.T)
    lines = [",".join(["k1", "k2", "k3", *columns])]
    for triangle, *values in zip(sides.tolist(), *columns.values(), strict=True):
        lines.append(",".join([*map(repr, triangle), *(f"{value:.9g}" for value in values)]))
    if options.output:
        with replacing(options.output) as stream:
            stream.write("\n".join([*lines, ""]).encode())
    else:
        print("\n".join(lines))
    return {**dict(zip(("k1", "k2", "k3"), sides.T, strict=True)), **columns}
