"""The one-off projection on the CMB, each further model's forecast, and a constraint."""

import statistics
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import pyprimodal as pm

from ..paper.cases import on_default_range
from ..synthetic_bins import write_synthetic_bins
from .timing import cpu_dgemm_seconds, cpu_seconds, in_fresh_process, peak_megabytes

TRIPLES = np.array([[10, 10, 10], [4, 150, 150], [40, 60, 100], [2, 300, 300]])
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


def _wide_dbi(beta: float = 0.29) -> pm.Result:
    return pm.compute(on_default_range("dbi").replace(beta=beta))


def measure_projection(path: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes for the projection, which is saved."""
    result, made = _wide_dbi(), []
    taken = cpu_seconds(lambda: made.append(pm.cmb.Projection(result)))
    made[0].save(path)
    return taken, peak_megabytes()


def measure_forecasts(path: Path) -> str:
    """The costs of forecasts before and after a saved projection is prepared, and a forecast."""
    projection, seen = pm.load(path), []
    assert isinstance(projection, pm.cmb.Projection)

    def new_model(beta: float) -> float:
        return cpu_seconds(lambda: seen.append(pm.cmb.forecast(_wide_dbi(beta), projection)))

    first, further = new_model(0.3), new_model(0.29)
    one_off, megabytes = cpu_seconds(projection.prepare), peak_megabytes()
    fast = statistics.median(map(new_model, np.linspace(0.27, 0.29, 3 * _REPEATS).tolist()))
    unit = cpu_dgemm_seconds()
    direct, prepared = ([each.signal_to_noise, *each.fnl.values()] for each in (seen[1], seen[-1]))
    return (
        f"A model, computed and forecast: {first:.1f} s, then {further:.1f} s or "
        f"{further / unit:.0f} units (limit 5 s)\n"
        f"Preparing: {one_off:.0f} s and {megabytes / 1e3:.1f} GB (limits 300 s and 2 GB)\n"
        f"A new model after that: {1e3 * fast:.0f} ms or {fast / unit:.2f} units (limit 2)\n"
        f"It differs from the direct sum by {np.abs(np.divide(prepared, direct) - 1).max():.0e} "
        f"(limit 1e-6)\n\n{seen[-1]}"
    )


def measure_feature() -> str:
    """The costs for `cmb_dip`, whose forecast must give no warning."""
    result, made = pm.compute(pm.Scenario.example("cmb_dip")), []
    with warnings.catch_warnings(action="error", category=pm.AccuracyWarning):
        taken = cpu_seconds(lambda: made.append(pm.cmb.Projection(result)))
        times = [cpu_seconds(lambda: pm.cmb.forecast(result, made[0])) for _ in range(2)]
    return (
        f"cmb_dip, in {made[0].basis.size} splines and with no warning: {taken:.0f} s to project, "
        f"then {times[0]:.1f} s and {times[1]:.1f} s to forecast, {peak_megabytes() / 1e3:.1f} GB"
    )


def triple_errors() -> dict[str, float]:
    """The worst error of TTT and EEE at `TRIPLES`, against finer splines or exact terms."""
    errors, fields = {}, ["TTT", "EEE"]
    results = {"dbi": _wide_dbi(), "cmb_dip": pm.compute(pm.Scenario.example("cmb_dip"))}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model's A_s")
        for name, result in results.items():
            finer = pm.cmb.Projection(result.expand("spline", 95).basis, ells=TRIPLES)
            found, best = (
                pm.cmb.reduced_bispectrum(result, sky, TRIPLES, fields) for sky in (None, finer)
            )
            errors[name] = float(np.abs(found / best - 1).max())
    sky = pm.cmb.Projection(pm.Basis("spline", 45, 3e-5, 0.35), ells=TRIPLES)
    for name in ("local", "equilateral"):
        template = getattr(pm.templates, name)(1.0, *sky._power_law[:2])
        exact = np.einsum("nxxx->xn", sky._bispectra(name, TRIPLES))
        found = pm.cmb.reduced_bispectrum(template, sky, TRIPLES, fields)
        errors[name] = float(np.abs(found / exact - 1).max())
    return errors


def report_sky() -> None:
    """Print the costs for `dbi` on k from 3e-5 to 0.35, with l_max = 2000, and some errors."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sky.npz")
        taken, megabytes = in_fresh_process(measure_projection, path)
        print(f"The projection: {taken:.0f} s and {megabytes / 1e3:.1f} GB (limits 300 s and 4 GB)")
        print(in_fresh_process(measure_forecasts, path))
    print(in_fresh_process(measure_feature))
    for name, error in in_fresh_process(triple_errors).items():
        print(f"The worst reduced bispectrum of {name} is off by {error:.0e} (limit 1e-2)")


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
    unit = cpu_dgemm_seconds()
    return nodes, statistics.median(times), statistics.median(times) / unit


def measure_likelihood() -> tuple[float, float]:
    """CPU seconds and units from a changed parameter of `dbi` to its log-likelihood."""
    with tempfile.TemporaryDirectory() as folder:
        data = pm.cmb.BinnedShape(write_synthetic_bins(Path(folder, "bins.npz"), per_octave=8))
    scenario = pm.Scenario.example("dbi")

    def new_model(beta: float) -> float:
        return cpu_seconds(lambda: data.constrain(pm.compute(scenario.replace(beta=beta))))

    with warnings.catch_warnings(action="ignore", category=pm.AccuracyWarning):
        taken = statistics.median(map(new_model, np.linspace(0.27, 0.31, 3 * _REPEATS).tolist()))
    return taken, taken / cpu_dgemm_seconds()


def report_constraints() -> None:
    """Print the cost of a constraint after `compute`."""
    print("| Example | Nodes | ms | Units |\n|---|---|---|---|")
    for name in _CONSTRAINED:
        nodes, taken, units = in_fresh_process(measure_constraint, name)
        print(f"| `{name}` | {nodes or 'no table'} | {1e3 * taken:.1f} | {units:.2f} |", flush=True)
    taken, units = in_fresh_process(measure_likelihood)
    print(
        f"\nFrom a changed parameter to a log-likelihood: {1e3 * taken:.0f} ms, {units:.2f} units"
    )
