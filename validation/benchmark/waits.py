"""What a user waits for at the command line, each from a cold process on one thread."""

import compileall
import io
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pyprimodal as pm
from pyprimodal import cli
from pyprimodal.cmb import projection

from .timing import cpu_dgemm_seconds, in_fresh_process, stage_clocks

TWO_STAGE = Path(__file__).parents[1] / "data" / "two_stage.toml"
_QUICK_REPEATS = 9


def command_seconds(*words: str) -> float:
    """The processor time of the command, from the interpreter's start to its exit."""

    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before, limits = used(), {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "pyprimodal", *words]
    subprocess.run(command, env=os.environ | limits, capture_output=True, check=True)
    return used() - before


def measure_forecast(*words: str) -> tuple[float, float]:
    """The processor time from the start to a forecast, and CAMB's part, with its import."""
    stages = {"CAMB": [(projection, "checked_cosmology"), (projection, "shared_transfer")]}
    with (
        stage_clocks(stages, time.process_time) as spent,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()) as errors,
    ):
        if cli.main(["cmb", *words]):
            raise RuntimeError(errors.getvalue())
    return time.process_time(), spent["CAMB"]


def report_waits() -> None:
    """Print the three waits."""
    compileall.compile_dir(Path(pm.__file__).parent, quiet=2)  # as an installed copy is

    def row(work: str, taken: float, target: str) -> None:
        units = taken / in_fresh_process(cpu_dgemm_seconds)
        print(f"| {work} | {taken:.2f} | {units:.1f} | {target} |", flush=True)

    print("| Work | CPU seconds | Units | To reach |\n|---|---|---|---|")
    runs = [command_seconds("run", "dbi") for _ in range(_QUICK_REPEATS)]
    row("`pyprimodal run dbi`", statistics.median(runs), "6")
    with tempfile.TemporaryDirectory() as folder:
        taken = command_seconds("plot", str(TWO_STAGE), "-o", str(Path(folder, "slice.png")))
    row("`pyprimodal plot two_stage.toml`, up to k = 1e16", taken, "100")
    taken, in_camb = in_fresh_process(measure_forecast, "starobinsky")
    row("The first `pyprimodal cmb starobinsky`", taken, "550")
    row("The same, less CAMB", taken - in_camb, "about 100")
