"""The one-off projection on the CMB, and each further model's forecast."""

import warnings

import pyprimodal as pm

from .timing import in_fresh_process, median_seconds, peak_megabytes, seconds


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
