"""The `pyprimodal` command. Each verb has a module, which adds its own parser."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import PrimodalError
from ..support.version import __version__
from . import arguments, cmb, constrain, evaluate, examples, export, plot, run, scan


def main(words: Sequence[str] | None = None) -> int:
    """Run one verb, and return the exit status: 0, or 2 for something that the user can mend."""
    options = _parser().parse_args(words)
    try:
        arguments.require_filled(options)
        with warnings.catch_warnings():
            warnings.simplefilter("once")
            warnings.showwarning = _show_warning
            options.verb(options)
    except PrimodalError as error:
        print(f"pyprimodal: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("pyprimodal: interrupted", file=sys.stderr)
        return 130
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"pyprimodal: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pyprimodal", description="The primordial bispectrum of inflation."
    )
    parser.add_argument("--version", action="version", version=f"pyprimodal {__version__}")
    verbs = parser.add_subparsers(required=True, metavar="VERB")

    for module in (run, examples, evaluate, plot, scan, export, cmb, constrain):
        module.add_verb(verbs)
    return parser
