"""The one-off projection on the CMB, each further model's forecast, and a constraint."""

import statistics
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import pyprimodal as pm

from ..synthetic_bins import write_synthetic_bins
from .timing import cpu_seconds, in_fresh_process, median_seconds, peak_megabytes, seconds

_REPEATS = 5
_CONSTRAINED = (
    "dbi",
    "starobinsky",
    "double_quadratic",
    "step_large",
    "dbi_resonant",
    "resonant_fast",
    "cmb_to_peak",
    "fast_resonance",
)


def measure_sky() -> tuple[float, float, float, pm.cmb.Forecast]:
    """Seconds for the projection and for a further model, peak megabytes, and a forecast."""
    warnings.filterwarnings("ignore", "The k range")  # the example's range starts at l = 7
    scenario = pm.Scenario.example("dbi")
    result, made = pm.compute(scenario), []
    one_off = seconds(lambda: made.append(pm.cmb.Projection(result.expand(size=30).basis)))
    seen = pm.cmb.forecast(result, made[0])
    further = median_seconds(lambda: pm.cmb.forecast(pm.compute(scenario.replace(beta=0.3)), *made))
    return one_off, further, peak_megabytes(), seen


def report_sky() -> None:
    """Print the costs at size 30 and l_max = 2000, and the forecast."""
    one_off, further, megabytes, seen = in_fresh_process(measure_sky)
    print(f"The projection: {one_off:.0f} s and {megabytes / 1e3:.1f} GB (limits 300 s and 4 GB)")
    print(f"Each further model, computed and forecast: {further:.1f} s (limit 5 s)\n\n{seen}")


def measure_constraint(name: str) -> tuple[int, float, float]:
    """An example's nodes, and a constraint's CPU seconds and units, in bins like Planck's."""
    with tempfile.TemporaryDirectory() as folder:
        data = pm.cmb.BinnedShape(write_synthetic_bins(Path(folder, "bins.npz"), per_octave=8))
    with warnings.catch_warnings(action="ignore", category=pm.AccuracyWarning):
        results = [pm.compute(pm.Scenario.example(name)) for _ in range(_REPEATS)]

        def constrain() -> None:
            # Each call has a new result, as one with no table keeps some of its work.
            with suppress(pm.cmb.ScaleDependenceError):
                data.constrain(results[0])

        times, nodes = [], results[0].settings["nodes"]
        while results:
            times.append(cpu_seconds(constrain))
            results.pop(0)
    left, right = np.random.default_rng(0).random((2, 1024, 1024))
    unit = statistics.median(cpu_seconds(lambda: left @ right) for _ in range(_REPEATS))
    return nodes, statistics.median(times), statistics.median(times) / unit


def report_constraints() -> None:
    """Print the cost of a constraint after `compute`. The target for a table is 5 ms."""
    print("| Example | Nodes | ms | Units |\n|---|---|---|---|")
    for name in _CONSTRAINED:
        nodes, taken, units = in_fresh_process(measure_constraint, name)
        print(f"| `{name}` | {nodes or 'no table'} | {1e3 * taken:.1f} | {units:.2f} |", flush=True)
