"""The cost of a whole bispectrum, stage by stage, and of what is done with one."""

import itertools
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import pyprimodal as pm
from pyprimodal.inflation.modes import ModeStepper
from pyprimodal.inflation.single.setup import OneFieldSetup
from pyprimodal.inin import integrator, refinement
from pyprimodal.result import result as pipeline
from pyprimodal.shapes.shape import Shape

from .evaluation import report_evaluation
from .timing import (
    DGEMM_FLOPS,
    dgemm_seconds,
    in_fresh_process,
    median_seconds,
    peak_megabytes,
    stage_clocks,
)

CASES = (
    "quadratic",
    "dbi_primodal",
    "step_large",
    "resonant",
    "ultra_slow_roll",
    "dbi_resonant",
    "resonant_fast",
)
_NUDGE = 1e-9  # relative: enough to defeat every cache, and too little to change the work
_STAGES: dict[str, list[tuple[Any, str]]] = {
    "background": [(OneFieldSetup, "solve")],
    "planning": [(refinement, "survey_features"), (integrator.WindowIntegrator, "__init__")],
    "modes": [(ModeStepper, "power"), (ModeStepper, "legs")],
    "integrals": [(integrator.WindowIntegrator, "cube")],
    "error": [(refinement, "truncation"), (refinement, "ErrorMeasure")],
    "expand": [(Shape, "expand")],
    "other": [(pipeline, "compute")],
}


def fresh_models(scenario: pm.Scenario, *, expand: bool = True) -> Callable[[], pm.Result]:
    """A job that moves every parameter a little each time, so that nothing is reused."""
    nudges = (1 + _NUDGE * np.sin(i) for i in itertools.count(1))

    def job() -> pm.Result:
        nudge = next(nudges)
        values = {name: value * nudge for name, value in scenario.parameters.items()}
        result = pipeline.compute(scenario.replace(**values))
        if expand:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The default basis")
                result.expand()
        return result

    job()
    return job


def measure_case(name: str) -> dict[str, Any]:
    """One row of the main table, and its stages."""
    job = fresh_models(pm.Scenario.example(name))
    before, elapsed, after = dgemm_seconds(), median_seconds(job), dgemm_seconds()
    repeats = max(3, int(0.5 / elapsed))
    with stage_clocks(_STAGES) as totals:
        for _ in range(repeats):
            result = job()
    stages = {stage: totals[stage] / repeats for stage in _STAGES}
    row = {"seconds": elapsed, "unit": (before + after) / 2, "megabytes": peak_megabytes()}
    return {**row, **result.settings, "stages": stages}


def report_cases() -> None:
    """Print the main table and the stages."""
    rows = {name: in_fresh_process(measure_case, name) for name in CASES}
    print("| Case | Nodes | Samples | ms | Units | Peak MB |\n" + "|---" * 6 + "|")
    for name, row in rows.items():
        print(
            f"| `{name}` | {row['nodes']} | {row['samples']} | {1e3 * row['seconds']:.1f} "
            f"| {row['seconds'] / row['unit']:.2f} | {row['megabytes']:.0f} |"
        )
    print(f"\nOne unit is {1e3 * np.median([row['unit'] for row in rows.values()]):.1f} ms.\n")
    print("| ms | " + " | ".join(_STAGES) + " |\n" + "|---" * (len(_STAGES) + 1) + "|")
    for name, row in rows.items():
        print(
            f"| `{name}` | " + " | ".join(f"{1e3 * t:.1f}" for t in row["stages"].values()) + " |"
        )


def kernel_share(name: str) -> float:
    """The triple-integral kernel's useful flop rate over dgemm's, for a case's main integral."""
    kernel = integrator.triple_integrals
    with mock.patch.object(integrator, "triple_integrals", wraps=kernel) as spy:
        pm.compute(pm.Scenario.example(name))
    (integrand,) = spy.call_args.args
    # The useful work of the matrix products for a symmetric tensor, without padding.
    extents, samples = np.arange(1.0, len(integrand.first) + 1), integrand.legs.shape[2]
    flops = float(
        4 * integrand.terms.indices[:, 0].max() * extents**2 @ (samples - integrand.first)
    )
    rate = flops / median_seconds(lambda: kernel(integrand))
    return rate * dgemm_seconds() / DGEMM_FLOPS


def case_seconds(name: str) -> float:
    """The time of one model and its expansion."""
    return median_seconds(fresh_models(pm.Scenario.example(name)), least=5)


def report_details() -> None:
    """Print the kernel's rate, the gain from threads, evaluation and start-up."""
    for name in ("step_large", "dbi_resonant", "resonant_fast"):
        print(f"Kernel on {name}: {in_fresh_process(kernel_share, name):.0%} of dgemm's rate")
    times = np.array(
        [
            [in_fresh_process(case_seconds, "resonant_fast", threads=n) for n in (1, 2)]
            for _ in "abc"
        ]
    )
    print(f"Two threads on resonant_fast: {np.median(times[:, 0] / times[:, 1]):.2f} times faster")
    report_evaluation()
    with tempfile.TemporaryDirectory() as elsewhere:
        command = [sys.executable, "-m", "pyprimodal", "run", "dbi"]
        cold = median_seconds(
            lambda: subprocess.run(command, cwd=elsewhere, check=True, capture_output=True)
        )
    print(f"A cold `pyprimodal run dbi`: {cold:.2f} s")
