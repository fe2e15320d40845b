"""`pyprimodal scan`."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, PrimodalError
from ..scanning import scan
from ..scanning.points import MAX_POINTS, checked_names
from ..shapes.basis import BASES, Basis
from ..shapes.shape import Expansion
from ..storage import STATUSES, SUMMARY, load
from ..support.wavenumbers import Array
from . import arguments


def add_verbs(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = arguments.new_verb(
        verbs,
        "scan",
        _scan,
        json=True,
        help="compute a scenario over a grid or a table of points",
        epilog="The same command resumes a scan that was stopped.",
    )
    arguments.add_scenario(parser)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--vary",
        action="append",
        metavar="NAME=LO:HI:COUNT[:log]",
        help="a parameter or setting, in equal or logarithmic steps; repeat it for a grid",
    )
    where.add_argument("--points", metavar="FILE.csv", help="a table, with the names as its header")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the scan's folder")
    parser.add_argument(
        "--data", metavar="FILE", help="add the columns of `constrain`, from this measurement"
    )
    arguments.add_expansion_tol(parser)
    parser.add_argument(
        "--basis",
        dest="basis_or_file",
        metavar="NAME|FILE.npz",
        help="expand each point in a basis of this name, or in that of a saved expansion",
    )
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--workers", type=int, help="local processes (default: one a core)")
    how.add_argument("--mpi", action="store_true", help="use the processes that mpiexec started")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")


def _scan(options: argparse.Namespace) -> dict[str, Any] | None:
    if not options.mpi:
        return _run(options)
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:
        raise PrimodalError(
            f"--mpi needs mpi4py and an MPI library ({str(error).splitlines()[0]}). Run "
            "`pip install mpi4py`, and load your cluster's MPI or run `pip install mpich`."
        ) from error
    if MPI.COMM_WORLD.Get_size() < 2:
        raise InputError(
            "--mpi needs two or more processes, as in `mpiexec -n 3 pyprimodal scan ... --mpi`, "
            "from the mpiexec of the MPI library that mpi4py loads."
        )
    # This needs no MPI_Comm_spawn, which many clusters lack. All ranks but 0 serve inside it.
    with MPICommExecutor() as executor:
        return None if executor is None else _run(options, executor)


def _run(options: argparse.Namespace, executor: Any = None) -> dict[str, Any]:
    scenario = arguments.changed_scenario(options.scenario, options.set)
    grid = None
    if options.vary:
        names, axes = zip(*map(_axis, options.vary), strict=True)
        grid = dict(zip(checked_names(scenario, names), axes, strict=True))
    rows = scan(
        scenario,
        options.output,
        grid=grid,
        points=options.points,
        data=options.data,
        expansion_tol=options.expansion_tol,
        basis=_basis(options.basis_or_file),
        workers=options.workers,
        executor=executor,
        progress=not options.quiet,
        **arguments.compute_settings(options),
    )
    counts = {kind: np.sum(rows["status"] == kind) for kind in STATUSES}
    tally = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    print(f"{tally}; see {Path(options.output) / SUMMARY}")
    if counts["failed"]:
        first = rows[np.argmax(rows["status"] == "failed")]
        if counts["failed"] == len(rows):
            raise PrimodalError(f"Every point failed. The first: {first['message']}")
        print(f"The first failure, point {first['point']}: {first['message']}")
    columns = {name: rows[name] for name in rows.dtype.names or ()}
    return {"folder": options.output, "counts": counts, "columns": columns}


def _basis(text: str | None) -> str | Basis | None:
    if text is None or not (Path(text).suffix or Path(text).is_file()):
        return text
    if not isinstance(stored := load(text), Expansion):
        raise InputError(
            f"{text} holds no expansion. Give --basis one, or one of {', '.join(BASES)}."
        )
    return stored.basis


def _axis(text: str) -> tuple[str, Array]:
    """The name and values in NAME=LO:HI:COUNT, or NAME=LO:HI:COUNT:log."""
    name, _, span = text.partition("=")
    fields = span.lower().replace("\N{MINUS SIGN}", "-").split(":")
    logarithmic = fields[-1].strip() == "log"
    try:
        *ends, steps = fields[:-1] if logarithmic else fields
        low, high = (float(end.replace("d", "e")) for end in ends)
        count = int(steps)
    except ValueError:
        raise InputError(
            f"Cannot read --vary {text}. Write NAME=LO:HI:COUNT, like beta=0.2:0.4:11, and add "
            ":log for logarithmic steps."
        ) from None
    if not math.isfinite(high - low):
        raise InputError(f"In --vary {text}, LO and HI must be finite.")
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"In --vary {text}, COUNT must be from 1 to {MAX_POINTS:,}.")
    if not logarithmic:
        return name, np.linspace(low, high, count)
    if not (min(low, high) > 0 or max(low, high) < 0):
        raise InputError(f"In --vary {text}, LO and HI must be of one sign, and not zero.")
    # The last bits of a power depend on the processor, and a scan may resume on another.
    values = np.geomspace(low, high, count)
    values[1:-1] = [float(f"{value:.12g}") for value in values[1:-1]]
    return name, values
