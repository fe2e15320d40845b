"""The cost of results that hold no table, and evaluate what is asked for."""

import numpy as np

import pyprimodal as pm

from .timing import cpu_seconds, dgemm_seconds, in_fresh_process, peak_megabytes

CASES = ("fast_resonance", "fastest_monodromy", "kink", "cmb_to_peak")
_FREQUENCIES = (100, 200, 500, 1000)  # radians per e-fold
_LINE, _SLICE = 1000, 300  # triangles; and points on each axis
_FEW = 100  # triangles in a batch


def _line_seconds(result: pm.Result) -> float:
    k = np.geomspace(result.k_min, result.k_max, _LINE)
    return cpu_seconds(lambda: result.shape(k, k, k))


def _slice_seconds(result: pm.Result) -> float:
    """Of the whole square of two sides, whether or not they close with k_max."""
    k = np.linspace(result.k_min, result.k_max, _SLICE)
    return cpu_seconds(lambda: result.shape(result.k_max, k[:, None], k))


def measure_case(name: str) -> dict[str, float]:
    """The seconds of each job, the unit, and the peak memory. No job finds another's legs."""
    scenario, results = pm.Scenario.example(name), []
    row = {"compute": cpu_seconds(lambda: results.append(pm.compute(scenario)))}
    row["megabytes to compute"] = peak_megabytes()
    row["line"] = _line_seconds(results.pop())
    row["slice"] = _slice_seconds(pm.compute(scenario))
    return {**row, "megabytes": peak_megabytes(), "unit": dgemm_seconds()}


def triangle_seconds(frequency: float) -> float:
    """The cost of a triangle with three new sides, once its class has been probed."""
    model = pm.Scenario.example("fast_resonance")
    period = abs(float(model.background()(0.0).dphi)) / frequency
    # The ripple keeps its share of the slope.
    height = model.parameters["c"] * period / model.parameters["L"]
    result = pm.compute(model.replace(L=period, c=height))
    assert not result.settings["nodes"]
    batches = np.random.default_rng(0).uniform(result.k_max / 2, result.k_max, (4, 3, _FEW))
    times = [cpu_seconds(lambda sides=sides: result.shape(*sides)) for sides in batches]
    return float(np.median(times[1:])) / _FEW


def report_on_demand() -> None:
    """Print a row for each case, and the growth with the frequency."""
    print(
        "| Case | `compute`, s | Its peak MB | Line, s | Slice, s | Peak MB |\n" + "|---" * 6 + "|"
    )
    rows = {}
    for name in CASES:
        rows[name] = row = in_fresh_process(measure_case, name)
        print(
            f"| `{name}` | {row['compute']:.2f} | {row['megabytes to compute']:.0f} "
            f"| {row['line']:.2f} | {row['slice']:.2f} | {row['megabytes']:.0f} |",
            flush=True,
        )
    print(f"\nOne unit is {1e3 * np.median([row['unit'] for row in rows.values()]):.1f} ms.\n")
    times = [in_fresh_process(triangle_seconds, frequency) for frequency in _FREQUENCIES]
    for frequency, taken in zip(_FREQUENCIES, times, strict=True):
        print(f"A triangle at {frequency} radians an e-fold: {1e3 * taken:.2f} ms")
    exponent = np.polyfit(np.log(_FREQUENCIES), np.log(times), 1)[0]
    print(f"Their exponent: {exponent:.2f}")
