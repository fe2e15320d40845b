"""`pyprimodal run`."""

import argparse
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError, PrimodalError, warn_caller
from ..result.result import Result, compute
from ..result.summary import limit_triangles
from ..scanning.job import result_tol
from ..shapes.measures import relative_difference
from . import arguments
from .arguments import require_output
from .output import add_json


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = verbs.add_parser("run", help="compute a scenario and print its summary")
    arguments.add_scenario(parser)
    arguments.add_range(parser)
    parser.add_argument("-o", "--output", metavar="FILE.npz", help="save the result")
    parser.add_argument("--coefficients", metavar="FILE.npz", help="save its expansion")
    arguments.add_expansion_tol(parser)
    arguments.add_basis(parser)
    add_json(parser)
    parser.set_defaults(verb=_run)


def _run(options: argparse.Namespace) -> dict[str, Any]:
    scenario = arguments.changed_scenario(options.scenario, options.set)
    if ends := arguments.given_options(options, arguments.RANGE_OPTIONS):
        scenario = dataclasses.replace(scenario, **ends)
    outputs = [name for name in (options.output, options.coefficients) if name]
    for name in outputs:
        arguments.require_different(name, options.scenario)
        require_output(name, ".npz")
    if len({Path(name).resolve() for name in outputs}) < len(outputs):
        raise InputError("The result and its coefficients need two different files.")

    options.tol = result_tol(options.tol, options.expansion_tol)
    start = time.perf_counter()
    result = compute(scenario, **arguments.compute_settings(options))
    elapsed = time.perf_counter() - start
    print(result.summary())
    if name := scenario.solve_for or "":
        print(f"{'solved':<18}{name} = {result.scenario.parameters[name]:.9g}")
    print(f"{'time':<18}{1e3 * elapsed:.0f} ms")
    numbers = {**_numbers(result), "seconds": elapsed} if options.json else {}
    if options.output:
        result.save(options.output)
    if options.coefficients or arguments.basis_options(options):
        expansion = arguments.chosen_expansion(result, options)
        if options.coefficients:
            expansion.save(options.coefficients)
        is_table = result.settings["nodes"]  # otherwise the quadrature could take minutes
        miss = relative_difference(expansion, result) if is_table else expansion.error
        print(f"{'expansion':<18}within {miss:.1e} of the result")
        basis, errors = (
            expansion.basis,
            {"error": expansion.error, "fnl_error": expansion.fnl_error},
        )
        print(f"{'fnl_error':<18}{expansion.fnl_error:.1e}, for {basis.name} of size {basis.size}")
        numbers["expansion"] = {
            "basis": basis.name,
            "size": basis.size,
            "difference": miss,
            **errors,
        }
    return numbers


def _numbers(result: Result) -> dict[str, Any]:
    triangles = limit_triangles(result)
    spectra = ("A_s", "n_s", "running", "tensor_to_scalar", "c_s")
    return {
        "parameters": result.scenario.parameters,
        **{name: getattr(result, name) for name in ("k_min", "k_max", "k_ref")},
        **{name: _if_known(name, getattr, result, name) for name in spectra},
        **{
            f"fnl_{limit}": _if_known(f"The {limit} fnl", result.fnl, *sides)
            for limit, sides in triangles.items()
        },
        "triangles": triangles,
        "error": result.error,
        **{name: result.settings[name] for name in ("tol", "method", "hamiltonian")},
    }


def _if_known(name: str, find: Callable[..., Any], *given: Any) -> float | None:
    """A number that is refused must not cost the others."""
    try:
        return float(find(*given))
    except PrimodalError as refusal:
        warn_caller(f"{name} is unknown. {refusal}")
        return None
