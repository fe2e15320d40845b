"""The `pyprimodal` command. Each module adds the parsers of its own verbs."""

import argparse
import atexit
import gc
import importlib
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from ..errors import PrimodalError
from ..support import __version__
from . import arguments
from .output import json_text, output_withheld, shown_warnings, tolerating_closed_pipes

_MODULES = ("run", "export", "plot", "scan", "cmb")  # in the order of the help


def main(words: Sequence[str] | None = None) -> int:
    """Run one verb, and return the exit status: 0, or 2 for something that the user can mend."""
    if words is None:  # The process is ours, so spare it a last search for garbage.
        words = sys.argv[1:]
        atexit.register(gc.freeze)
    with tolerating_closed_pipes():
        try:
            _run(_parser(*words[:1]).parse_args(words))
            sys.stdout.flush()
        except PrimodalError as error:
            print(f"pyprimodal: error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("pyprimodal: interrupted", file=sys.stderr)
            return 130
    return 0


def _run(options: argparse.Namespace) -> None:
    arguments.require_filled(options)
    arguments.require_basis(options)
    with shown_warnings() as texts, output_withheld() if options.json else nullcontext():
        numbers = options.verb(options)
    if options.json and numbers is not None:  # MPI's workers have none
        print(json_text(numbers, texts))


def _parser(verb: str | None = None) -> argparse.ArgumentParser:
    """It knows every verb, or stops at the one that is given: the rest are slow to import."""
    parser = argparse.ArgumentParser(
        prog="pyprimodal", description="The primordial bispectrum of inflation."
    )
    parser.add_argument("--version", action="version", version=f"pyprimodal {__version__}")
    verbs = parser.add_subparsers(required=True, metavar="VERB")

    for module in _MODULES:
        if verb not in verbs.choices:
            importlib.import_module(f".{module}", __name__).add_verbs(verbs)
    return parser
