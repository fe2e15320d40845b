"""`pyprimodal eval` and `pyprimodal export`: a bispectrum as text, for other programs."""

import argparse
import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..result.result import Result
from ..scenario.lenient.textfile import parse_number, read_table
from ..shapes.export import FORMATS, copy_reader
from ..support.archive import replacing
from ..support.wavenumbers import Array, require_triangles
from . import arguments
from .output import print_row, require_output


def add_verbs(verbs: Any) -> None:
    """Add these verbs' parsers."""
    parser = arguments.new_verb(
        verbs, "eval", _evaluate, json=True, help="give S and fnl at some triangles, as CSV"
    )
    arguments.add_source(parser)
    sides = parser.add_argument("sides", nargs="+", metavar="K", help="three for each triangle")
    sides.required = False  # with nargs="*", argparse would refuse sides that follow an option
    parser.add_argument("--triangles", metavar="FILE", help="a table with the columns k1, k2, k3")
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="default: the screen")

    parser = arguments.new_verb(
        verbs,
        "export",
        _export,
        json=False,
        help="write an expansion for a Fortran code, or the spectra for CLASS",
    )
    arguments.add_source(parser, nargs="?")  # --reader needs none
    parser.add_argument(
        "--format",
        choices=[*FORMATS, "class"],
        default="fortran",
        help="class writes the scalar and tensor spectra, from --k-min 5e-6 to --k-max 20",
    )
    parser.add_argument("-o", "--output", metavar="FILE.txt", help="the file to write")
    arguments.add_range(parser)
    arguments.add_expansion_tol(parser, "--tol")
    arguments.add_basis(parser)
    parser.add_argument("--reader", metavar="DIR", help="copy the reader, primodal.f90, to DIR")


def _export(options: argparse.Namespace) -> None:
    if options.source and options.output:
        require_output(options.output, ".txt", options.source)
        (_write_spectra if options.format == "class" else _write_expansion)(options)
    elif options.source:
        raise InputError("Name the file to write, with -o FILE.txt.")
    elif options.output or not options.reader:
        raise InputError("Give a result to export and -o FILE.txt, or --reader DIR.")
    elif unused := [
        *arguments.basis_options(options),
        *arguments.given_options(options, arguments.RANGE_OPTIONS),
    ]:
        flag = unused[0].replace("_", "-")
        raise InputError(f"--{flag} goes with a result to export. One reader fits any basis.")
    if not options.source:
        arguments.refuse_changes(options.set, "none is named")
    if options.reader:
        print_row("reader", copy_reader(options.reader))


def _write_spectra(options: argparse.Namespace) -> None:
    if unused := list(arguments.basis_options(options)):
        raise InputError(f"--{unused[0]} is for an expansion. A table for CLASS has no basis.")
    source = arguments.named_source(options)
    if not isinstance(source, Result):
        raise InputError(
            f"{options.source} holds an expansion, which has no spectra. Give a saved result or a "
            "scenario."
        )
    ends = arguments.given_options(options, arguments.RANGE_OPTIONS)
    source.export_spectra(options.output, options.format, **ends)
    print_row("written", options.output)


def _write_expansion(options: argparse.Namespace) -> None:
    source = arguments.named_source(options)
    expansion = arguments.chosen_expansion(arguments.narrowed_source(source, options), options)
    expansion.export(options.output, options.format)
    print_row("written", options.output)
    print_row("basis", repr(expansion.basis).removeprefix("<Basis ").removesuffix(">"))
    unknown = "not recorded in the saved expansion; export the result itself"
    for name, error, meaning in (
        ("error", expansion.error, "rms on the tetrapyd, the result's included"),
        ("fnl_error", expansion.fnl_error, "rms of fnl, with every scale weighted alike"),
    ):
        print_row(name, unknown if math.isnan(error) else f"{error:.1e} {meaning}")
    if worst := expansion.worst_triangle:
        print_row("worst error", worst)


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
