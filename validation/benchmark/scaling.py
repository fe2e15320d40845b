"""How the cost grows with the nodes, the range of k and the frequency of a resonance."""

import numpy as np

import pyprimodal as pm
from pyprimodal.inin.integrator import WindowIntegrator
from pyprimodal.inin.plan import Plan
from pyprimodal.shapes.nodes import Nodes

from .cases import fresh_models
from .timing import in_fresh_process, median_seconds

_FREQUENCIES = (10, 20, 40, 60)  # radians per e-fold; a faster one gets no table

Row = tuple[float, int, float]  # what is varied, nodes, seconds


def _whole(value: float, scenario: pm.Scenario) -> Row:
    job = fresh_models(scenario, expand=False)
    return value, job().settings["nodes"], median_seconds(job, budget=0.5)


def against_nodes() -> list[Row]:
    """The modes and the integrals alone, on one time grid."""
    model = pm.Scenario.example("dbi")
    integrator = WindowIntegrator(
        model._setup.solve(model.k_min, model.k_max), model.k_min, model.k_max, Plan(18, 0)
    )
    rows = []
    for count in (20, 40, 80, 160, 320):
        k = Nodes(model.k_min, model.k_max, count).k
        rows.append((count, count, median_seconds(lambda k=k: integrator.shape(k), 0.5)))
    return rows


def against_range() -> list[Row]:
    """A quadratic potential, with ten times the range in each row."""
    model = pm.Scenario.example("quadratic")
    return [_whole(10**n, model.replace(k_min=model.k_max / 10**n)) for n in range(2, 7)]


def against_frequency() -> list[Row]:
    """A resonance, by its radians per e-fold."""
    model = pm.Scenario.example("resonant")
    slope = abs(float(model.background()(0.0).dphi))
    return [_whole(w, model.replace(f=slope / w)) for w in _FREQUENCIES]


def report_scaling() -> None:
    """Print one row for each series."""
    print("| Against | Values | Nodes | ms | Last exponent |\n" + "|---" * 5 + "|")
    for series in (against_nodes, against_range, against_frequency):
        values, nodes, times = np.array(in_fresh_process(series)).T
        columns = [", ".join(f"{v:.0f}" for v in column) for column in (values, nodes, 1e3 * times)]
        exponent = np.log(times[-1] / times[-2]) / np.log(values[-1] / values[-2])
        name = series.__name__.removeprefix("against_")
        print(f"| {name} | {' | '.join(columns)} | {exponent:.1f} |")
