"""`pyprimodal run`."""

import argparse
import dataclasses
import time
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..modal.tetrapyd import relative_difference
from ..pipeline import compute
from . import arguments


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = verbs.add_parser("run", help="compute a scenario and print its summary")
    arguments.add_scenario(parser)
    arguments.add_range(parser)
    parser.add_argument("-o", "--output", metavar="FILE.npz", help="save the result")
    parser.add_argument("--coefficients", metavar="FILE.npz", help="save its expansion")
    arguments.add_basis(parser)
    parser.set_defaults(verb=_run)


def _run(options: argparse.Namespace) -> None:
    scenario = arguments.changed_scenario(options.scenario, options.set)
    if ends := arguments.given_options(options, arguments.RANGE_OPTIONS):
        scenario = dataclasses.replace(scenario, **ends)
    outputs = [name for name in (options.output, options.coefficients) if name]
    for name in outputs:
        arguments.require_different(name, options.scenario)
    if len({Path(name).resolve() for name in outputs}) < len(outputs):
        raise InputError("The result and its coefficients need two different files.")

    start = time.perf_counter()
    result = compute(scenario, **arguments.compute_settings(options))
    elapsed = time.perf_counter() - start
    print(result.summary())
    if name := scenario.solve_for or "":
        print(f"{'solved':<18}{name} = {result.scenario.parameters[name]:.9g}")
    print(f"{'time':<18}{1e3 * elapsed:.0f} ms")
    if options.output:
        result.save(options.output)
    if options.coefficients or arguments.given_options(options, arguments.BASIS_OPTIONS):
        expansion = arguments.chosen_expansion(result, options)
        if options.coefficients:
            expansion.save(options.coefficients)
        is_table = result.settings["nodes"]  # otherwise the quadrature could take minutes
        miss = relative_difference(expansion, result) if is_table else expansion.error
        print(f"{'expansion':<18}within {miss:.1e} of the result")
