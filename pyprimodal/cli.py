"""The `pyprimodal` command."""

import argparse
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import __version__
from .errors import FileError, PrimodalError
from .inin.vertices import HAMILTONIANS
from .modal.families import FAMILIES
from .modal.tetrapyd import relative_difference
from .pipeline import compute
from .scenario import Scenario
from .scenario_file import example_names


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one verb, and return the exit status: 0, or 2 for something that the user can mend."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default")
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
        prog="pyprimodal", description="The primordial bispectrum of single-field inflation."
    )
    parser.add_argument("--version", action="version", version=f"pyprimodal {__version__}")
    verbs = parser.add_subparsers(required=True, metavar="VERB")

    run = verbs.add_parser("run", help="compute a scenario and print its summary")
    run.add_argument("scenario", help="a TOML file, or one of: " + ", ".join(example_names()))
    run.add_argument("-o", "--output", metavar="FILE.npz", help="save the result")
    run.add_argument("--coefficients", metavar="FILE.npz", help="save its expansion in the basis")
    run.add_argument("--tol", type=float, default=1e-5, help="relative error (default 1e-5)")
    run.add_argument("--hamiltonian", choices=["auto", *HAMILTONIANS], default="auto")
    run.add_argument("--method", choices=["window", "taper"], default="window")
    run.add_argument("--fit", choices=["cube", "tetrapyd"], default="cube")
    run.add_argument("--basis", default="P01ns", help=", ".join(FAMILIES) + " (default P01ns)")
    run.add_argument("--size", type=int, default=30, help="of the basis (default 30)")
    run.set_defaults(verb=_run)
    return parser


def _scenario(name: str) -> Scenario:
    if Path(name).is_file() or not name.isidentifier():
        return Scenario.from_file(name)
    try:
        return Scenario.example(name)
    except PrimodalError as error:
        raise FileError(f"There is no file {name}. {error}") from None


def _run(options: argparse.Namespace) -> None:
    scenario = _scenario(options.scenario)
    start = time.perf_counter()
    result = compute(scenario, options.tol, hamiltonian=options.hamiltonian, method=options.method)
    elapsed = time.perf_counter() - start
    print(result.summary())
    print(f"{'time':<18}{1e3 * elapsed:.0f} ms")
    if options.output:
        result.save(options.output)
    if options.coefficients:
        expansion = result.expand(options.basis, options.size, fit=options.fit)
        expansion.save(options.coefficients)
        print(f"{'expansion':<18}within {relative_difference(expansion, result):.1e} of the result")
