"""`pyprimodal export`."""

import argparse
from typing import Any

from ..errors import InputError
from ..modal.expansion import Expansion
from ..modal.export import FORMATS, copy_reader
from ..modal.tetrapyd import relative_difference
from . import arguments


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = verbs.add_parser("export", help="write an expansion for a Fortran code to read")
    parser.add_argument(
        "source",
        nargs="?",  # --reader needs none
        metavar="RESULT",
        help="a saved result or expansion, or a scenario or example to compute",
    )
    parser.add_argument("--format", choices=FORMATS, default="fortran")
    parser.add_argument("-o", "--output", metavar="FILE.txt", help="the file to write")
    arguments.add_basis(parser)
    parser.add_argument("--reader", metavar="DIR", help="copy the reader, primodal.f90, to DIR")
    parser.set_defaults(verb=_export)


def _export(options: argparse.Namespace) -> None:
    if options.source and options.output:
        _write_expansion(options)
    elif options.source:
        raise InputError("Name the file to write, with -o FILE.txt.")
    elif options.output or not options.reader:
        raise InputError("Give a result to export and -o FILE.txt, or --reader DIR.")
    elif unused := list(arguments.given_options(options, arguments.BASIS_OPTIONS)):
        raise InputError(f"--{unused[0]} goes with a result to export. One reader fits any basis.")
    if options.reader:
        print(f"{'reader':<18}{copy_reader(options.reader)}")


def _write_expansion(options: argparse.Namespace) -> None:
    arguments.require_different(options.output, options.source)
    source = arguments.named_source(options.source)
    expansion = arguments.chosen_expansion(source, options)
    expansion.export(options.output, options.format)
    print(f"{'written':<18}{options.output}")
    print(f"{'basis':<18}{repr(expansion.basis).removeprefix('<Basis ').removesuffix('>')}")
    if expansion is source:
        closeness = "as saved; export the result itself to see how close it is"
    else:
        reference = "saved expansion" if isinstance(source, Expansion) else "result"
        closeness = f"within {relative_difference(expansion, source):.1e} of the {reference}"
    print(f"{'expansion':<18}{closeness}")
