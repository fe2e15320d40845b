"""`pyprimodal run`, and `pyprimodal examples`, which gives scenarios to run."""

import argparse
import dataclasses
import time
from operator import attrgetter
from pathlib import Path
from typing import Any

from ..errors import FileError, InputError
from ..result.columns import RESULT_COLUMNS, known_numbers
from ..result.result import Result, compute
from ..result.summary import limit_triangles
from ..scenario.definition import result_tol
from ..scenario.file import example_names, example_path
from ..shapes.measures import relative_difference
from ..support.archive import replacing
from . import arguments
from .output import print_row, require_output


def add_verbs(verbs: Any) -> None:
    """Add these verbs' parsers."""
    parser = arguments.new_verb(
        verbs, "run", _run, json=True, help="compute a scenario and print its summary"
    )
    arguments.add_scenario(parser)
    arguments.add_range(parser)
    parser.add_argument("-o", "--output", metavar="FILE.npz", help="save the result")
    parser.add_argument("--coefficients", metavar="FILE.npz", help="save its expansion")
    arguments.add_expansion_tol(parser)
    arguments.add_basis(parser)

    parser = arguments.new_verb(
        verbs,
        "examples",
        _examples,
        json=False,
        help="list the shipped scenarios, or write one out",
    )
    parser.add_argument("name", nargs="?", help="the example to write out, for editing")
    parser.add_argument("-o", "--output", metavar="FILE.toml", help="default: NAME.toml")


def _run(options: argparse.Namespace) -> dict[str, Any]:
    scenario = arguments.changed_scenario(options.scenario, options.set)
    if ends := arguments.given_options(options, arguments.RANGE_OPTIONS):
        scenario = dataclasses.replace(scenario, **ends)
    outputs = [name for name in (options.output, options.coefficients) if name]
    for name in outputs:
        require_output(name, ".npz", options.scenario)
    if len({Path(name).resolve() for name in outputs}) < len(outputs):
        raise InputError("The result and its coefficients need two different files.")

    options.tol = result_tol(options.tol, options.expansion_tol)
    start = time.perf_counter()
    result = compute(scenario, **arguments.compute_settings(options))
    elapsed = time.perf_counter() - start
    print(result.summary())
    if name := scenario.solve_for or "":
        print_row("solved", f"{name} = {result.scenario._constants[name]:.9g}")
    print_row("time", f"{1e3 * elapsed:.0f} ms")
    numbers = {**_numbers(result), "seconds": elapsed} if options.json else {}
    if options.output:
        result.save(options.output)
    if options.coefficients or arguments.basis_options(options):
        expansion = arguments.chosen_expansion(result, options)
        if options.coefficients:
            expansion.save(options.coefficients)
        is_table = result.settings["nodes"]  # otherwise the quadrature could take minutes
        miss = relative_difference(expansion, result) if is_table else expansion.error
        print_row("expansion", f"within {miss:.1e} of the result")
        basis = expansion.basis
        print_row("fnl_error", f"{expansion.fnl_error:.1e}, for {basis.name} of size {basis.size}")
        numbers["expansion"] = {
            "basis": basis.name,
            "size": basis.size,
            "difference": miss,
            "error": expansion.error,
            "fnl_error": expansion.fnl_error,
        }
    return numbers


def _numbers(result: Result) -> dict[str, Any]:
    columns = {name: attrgetter(name) for name in ("k_min", "k_max", "k_ref")} | RESULT_COLUMNS
    columns["tensor_to_scalar"] = columns.pop("r")
    return {
        "parameters": result.scenario._constants,
        **known_numbers(result, columns),
        "triangles": limit_triangles(result),
        **{name: result.settings[name] for name in ("tol", "method", "hamiltonian")},
    }


def _examples(options: argparse.Namespace) -> None:
    if options.name is None:
        if options.output:
            raise InputError("Name the example to write, as in `pyprimodal examples dbi`.")
        for name in example_names():
            description = example_path(name).read_text(encoding="utf-8").splitlines()[0]
            print(f"{name:<20}{description.removeprefix('# ')}")
        return
    source = example_path(options.name)
    target = Path(options.output or source.name).expanduser()
    require_output(str(target), ".toml")
    if target.exists():
        raise FileError(
            f"{target} exists already, and is left as it is. Give another name with -o."
        )
    with replacing(target) as stream:
        stream.write(source.read_bytes())
    print(f"Wrote {target}. Edit it, then: pyprimodal run {target}")
