"""Compare fnl and P with PyTransport: with its stored tables, or live with a compiled model.

The exit status is 1 if fnl differs by more than the limit, and 2 if nothing could be compared.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import pyprimodal as pm
from pyprimodal.errors import one_of
from pyprimodal.scenario.definition import named_scenario

from .pytransport_live import TOLERANCE, Transport, import_model, spread_triangles
from .reference import DATA, power_difference, read_table, sides_of

CASES = sorted(path.stem for path in (DATA / "pytransport").glob("*.csv"))
LIMIT = 2e-4  # how far PyTransport's own values can be trusted
_COUNT = 6


def stored_table(case: str) -> NDArray[np.void]:
    """PyTransport's values for one of `CASES`."""
    return read_table(DATA / "pytransport" / f"{one_of('stored case', case, CASES)}.csv")


def fnl_difference(result: pm.Result, table: NDArray[np.void]) -> float:
    """The rms of the differences in fnl, over the rms of the table's fnl."""
    return _rms(result.fnl(*sides_of(table)) - table["fnl"]) / _rms(table["fnl"])


def row_differences(result: pm.Result, table: NDArray[np.void]) -> NDArray[np.float64]:
    """Each row's relative difference in fnl. It is large wherever fnl passes through zero."""
    return result.fnl(*sides_of(table)) / table["fnl"] - 1


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the comparison, and return the exit status."""
    options = _options(arguments)
    try:
        if options.module is None:
            tables = [(case, stored_table(case)) for case in options.cases or CASES]
            compared = [(case, pm.compute(pm.Scenario.example(case)), t) for case, t in tables]
        else:
            compared = [_live(options)]
    except pm.PrimodalError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0 if _summarise(compared) else 1


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m validation.pytransport", description=__doc__)
    parser.add_argument(
        "cases",
        nargs="*",
        metavar="CASE",
        help=f"{', '.join(CASES)} (default all); with --module, one example or scenario file",
    )
    live = parser.add_argument_group("live comparison")
    live.add_argument("--module", metavar="NAME", help="a compiled, importable PyTransport model")
    live.add_argument(
        "--parameters",
        nargs="*",
        metavar="NAME",
        help="the scenario's parameters in the module's order (default the scenario's order)",
    )
    chosen = live.add_mutually_exclusive_group()
    chosen.add_argument(
        "--count", type=int, help=f"of triangles spread over the range (default {_COUNT})"
    )
    chosen.add_argument(
        "--triangle",
        type=float,
        nargs=3,
        action="append",
        metavar=("K1", "K2", "K3"),
        help="a triangle of your own; may be repeated",
    )
    live.add_argument(
        "--efolds-inside",
        type=float,
        metavar="N",
        help="where the smallest side starts (default 6.5, down to 4 for squeezed triangles)",
    )
    live.add_argument(
        "--peer-tol", type=float, metavar="TOL", help=f"PyTransport's (default {TOLERANCE:g})"
    )
    options = parser.parse_args(arguments)
    if options.module is None:
        for name, value in vars(options).items():
            if name != "cases" and value is not None:
                parser.error(f"--{name.replace('_', '-')} needs --module")
    elif len(options.cases) != 1:
        parser.error("--module needs one example or scenario file, given before the options")
    return options


def _live(options: argparse.Namespace) -> tuple[str, pm.Result, NDArray[np.void]]:
    """Run PyTransport, and print its values beside pyprimodal's."""
    (name,) = options.cases
    scenario = named_scenario(name)
    tol = TOLERANCE if options.peer_tol is None else options.peer_tol
    transport = Transport(import_model(options.module), scenario, options.parameters, tol)
    count = _COUNT if options.count is None else options.count
    triangles = options.triangle or spread_triangles(scenario, count)
    result = pm.compute(scenario)
    print(f"Running {options.module}; each triangle takes seconds or more.", file=sys.stderr)
    table = transport.table(triangles, options.efolds_inside)

    print(
        f"{'k1':>10}{'k2':>11}{'k3':>11}{'PyTransport':>14}{'+-':>9}{'pyprimodal':>14}"
        f"{'relative':>10}{'inside':>8}{'CPU s':>7}"
    )
    ours, relative = result.fnl(*sides_of(table)), row_differences(result, table)
    for row, fnl, difference in zip(table, ours, relative, strict=True):
        print(
            f"{row['k1']:10.4g}{row['k2']:11.4g}{row['k3']:11.4g}{row['fnl']:14.6g}"
            f"{row['fnl_err']:9.1e}{fnl:14.6g}{difference:10.1e}"
            f"{row['efolds_inside']:8.1f}{row['cpu_s']:7.1f}"
        )
    print()
    return Path(name).stem, result, table


def _summarise(compared: Sequence[tuple[str, pm.Result, NDArray[np.void]]]) -> bool:
    """Print a line for each case, and say whether all are within the limit."""
    width = 2 + max(len("case"), *(len(case) for case, _, _ in compared))
    print(f"{'case':<{width}}triangles   fnl rms   row by row   worst P   limit {LIMIT:.0e}")
    passed = []
    for case, result, table in compared:
        difference = fnl_difference(result, table)
        passed.append(difference <= LIMIT)
        print(
            f"{case:<{width}}{len(table):9d}{difference:10.1e}"
            f"{_rms(row_differences(result, table)):13.1e}{power_difference(result, table):10.1e}"
            f"   {'ok' if passed[-1] else 'FAILED'}"
        )
    return all(passed)


def _rms(values: NDArray[np.float64]) -> float:
    return float(np.sqrt(np.mean(values**2)))


if __name__ == "__main__":
    sys.exit(main())
