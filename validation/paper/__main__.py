"""Redraw the paper's figures, and print its numbers beside ours and their limits.

The exit status is 1 if a limit is broken.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from . import bases, cross_checks, featureless, resonances, squeezed, steps, taper, toy_integral
from .table import Row, markdown

Section = Callable[[Path], Iterator[Row]]

# Each section, and whether --quick runs it. The taper comes first, as it reads the peak memory.
SECTIONS: tuple[tuple[Section, bool], ...] = (
    (taper.agreement, False),
    (toy_integral.coefficient, True),
    (featureless.templates, True),
    (featureless.convergence, True),
    (cross_checks.tetrapyd_fit, True),
    (steps.convergence, False),
    (resonances.convergence, False),
    (steps.limits, True),
    (steps.scan, False),
    (resonances.template, True),
    (cross_checks.stored_pytransport, True),
    (cross_checks.direct, False),
    (squeezed.consistency, True),
    (squeezed.correction, False),
    (bases.convergence, False),
    (bases.splines, True),
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the sections, and return the exit status."""
    parser = argparse.ArgumentParser(prog="python -m validation.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the slow sections")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("build/validation"),
        metavar="DIR",
        help="for the figures and table.md (default %(default)s)",
    )
    options = parser.parse_args(arguments)
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {options.output}: {error.strerror}")

    rows: list[Row] = []
    start = time.perf_counter()
    for section, is_quick in SECTIONS:
        if is_quick or not options.quick:
            name = f"{section.__module__.rpartition('.')[2]}.{section.__name__}"
            print(f"{time.perf_counter() - start:4.0f} s  {name}", file=sys.stderr)
            rows.extend(section(options.output))
    table = markdown(rows)
    (options.output / "table.md").write_text(table + "\n", encoding="utf-8")
    broken = sum(row.broken for row in rows)
    limits = sum(row.limit is not None for row in rows)
    print(f"{table}\n\n{broken} of {limits} limits broken, in {time.perf_counter() - start:.0f} s.")
    print(f"The figures are in {options.output}.")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
