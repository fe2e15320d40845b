"""The cost of several fields: the shipped cases, a chain of up to 16, heavy ones, and histories."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import pyprimodal as pm

from ..heavy_fields import valley
from ..published import TOLERANCE, published_scenario
from ..reference import FIELDS_CASES, HISTORY_CASES
from .timing import dgemm_seconds, in_fresh_process, median_seconds, peak_megabytes, seconds

_COUNTS = (2, 4, 8, 16)
_HEAVY_CASES = (
    "higgs_r2_usual",
    "two_couplings",
    "sidetracked",
    "valley_80",
    "valley_10000",
    "linde_hybrid",
    "helix",
)
_NUDGE = 1e-12  # relative; a larger one would move a narrow valley from under the start
_MASSES = (80.0, 1e3, 1e4, 1e5, 1e6)
_COLUMNS = ("Nodes", "Samples", "ms", "Units", "First call, s more", "Peak MB")


class Cost(NamedTuple):
    """Of one model. Times are in seconds."""

    nodes: int
    samples: int
    warm: float
    unit: float
    first: float  # which reads and differentiates the formulas too
    megabytes: float

    def __str__(self) -> str:
        return (
            f"{self.nodes} | {self.samples} | {1e3 * self.warm:.0f} | {self.warm / self.unit:.1f} "
            f"| {self.first - self.warm:.2f} | {self.megabytes:.0f}"
        )


def chain(count: int, curved: bool) -> pm.Scenario:
    """Fields of unequal masses, each coupled to the next in V and, if curved, in the metric."""
    x, every = [f"x{i}" for i in range(count)], range(count)
    masses = " + ".join(f"{1 + 3 * i / (count - 1)} * {x[i]}^2" for i in every)
    links = " + ".join(f"({x[i - 1]} * {x[i]})^2" for i in every[1:])

    def entry(i: int, j: int) -> str:
        if i == j:
            return f"1 + b * {x[i - 1]}^2"
        return f"b * {x[i]} * {x[j]} / 4" if abs(i - j) == 1 else "0"

    return pm.Scenario(
        fields=x,
        potential=f"m^2 * ({masses} + g * ({links}))",
        metric=[[entry(i, j) for j in every] for i in every] if curved else None,
        parameters={"m": 3e-6, "g": 1e-3 * count} | ({"b": 1e-3 * count} if curved else {}),
        phi_start=[17 / count**0.5] * count,
        efolds_after_start=15,
        readout_efolds=25,
        k_min=0.002,
        k_max=0.2,
    )


def measure(model: str | tuple[int, bool]) -> Cost:
    """The cost of an example or of a `chain`, in a process that has computed nothing yet."""
    return _cost(lambda: pm.Scenario.example(model) if isinstance(model, str) else chain(*model))


def measure_heavy(model: str | float) -> Cost:
    """The same for a published case, or for the valley with some mass."""
    return _cost(
        lambda: published_scenario(model) if isinstance(model, str) else valley(model), TOLERANCE
    )


def _cost(scenario: Callable[[], pm.Scenario], tol: float = 1e-5) -> Cost:
    first = seconds(lambda: pm.compute(scenario(), tol))
    base, calls = scenario(), itertools.count(1)

    def job() -> pm.Result:  # each with its own parameters, so that nothing is reused
        nudge = 1 + _NUDGE * math.sin(next(calls))
        values = {name: value * nudge for name, value in base.parameters.items()}
        return pm.compute(base.replace(**values), tol)

    before, warm, after = dgemm_seconds(), median_seconds(job), dgemm_seconds()
    settings, unit = job().settings, (before + after) / 2
    return Cost(settings["nodes"], settings["samples"], warm, unit, first, peak_megabytes())


def _print_header(*labels: str) -> None:
    columns = (*labels, *_COLUMNS)
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")


def report_fields(cases: Iterable[str] = FIELDS_CASES) -> None:
    """Print a row for each shipped case."""
    _print_header("Case")
    for name in cases:
        print(f"| `{name}` | {in_fresh_process(measure, name)} |", flush=True)


def report_histories() -> None:
    """Print a row for each shipped history. The targets are 1 unit for one field, and 3 for two."""
    report_fields(HISTORY_CASES)


def report_growth() -> None:
    """Print a row for each number of fields, flat and curved."""
    _print_header("Metric", "Fields")
    for label, curved in (("flat", False), ("curved", True)):
        for count in _COUNTS:
            cost = in_fresh_process(measure, (count, curved))
            print(f"| {label} | {count} | {cost} |", flush=True)


def report_heavy() -> None:
    """Print a row for each published case with a heavy field, and for each mass of the valley."""
    _print_header(f"Case, at tol = {TOLERANCE:g}")
    for model in (*_HEAVY_CASES, *_MASSES):
        label = f"`{model}`" if isinstance(model, str) else f"valley, m = {model:,.0f} H"
        print(f"| {label} | {in_fresh_process(measure_heavy, model)} |", flush=True)
