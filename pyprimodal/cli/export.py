"""`pyprimodal export`."""

import argparse
import math
from typing import Any

from ..errors import InputError
from ..result.result import Result
from ..shapes.export import FORMATS, copy_reader
from . import arguments
from .output import print_row, require_output


def add_verbs(verbs: Any) -> None:
    """Add this verb's parser."""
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
