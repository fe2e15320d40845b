"""The limit on c_s from the chain of examples/dbi_planck.yaml, beside a direct integration.

    python -m validation.dbi_chain binned_shape_data.npz chains/dbi_planck --plot triangle.png

The integration takes the example's priors and change of variables, and nothing else of Cobaya.
"""

import argparse
import inspect
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from getdist import loadMCSamples, plots
from scipy.interpolate import BarycentricInterpolator

import pyprimodal as pm
from pyprimodal.support.piecewise import lobatto_points
from pyprimodal.support.wavenumbers import Array

EXAMPLE = Path(__file__).parents[1] / "examples" / "dbi_planck.yaml"
# For each sampled parameter: the models that are computed, and the cells that are summed.
NODES = {"logA0": 4, "ns0": 9, "u": 14}
CELLS = {"logA0": 100, "ns0": 60, "u": 800}
SHARE_BELOW = 0.05
BURN_IN, BATCHES, MOST_SIGMAS = 0.2, 12, 3.0


def call(formula: str, values: dict[str, Any]) -> Any:
    """One of the example's lambdas, at the values that it names."""
    function = eval(formula, {"np": np})
    return function(*(values[name] for name in inspect.signature(function).parameters))


def observables(info: dict[str, Any], data: pm.cmb.BinnedShape, point: Array) -> list[float]:
    """Ln A_s, n_s, ln c_s and the shape's log-likelihood, at the sampled values."""
    values = dict(zip(NODES, point, strict=True))
    for name in ("lam", "beta", "V0"):
        values[name] = call(info["params"][name]["value"], values)
    changes = {name: values[name] for name in ("lam", "beta", "V0")}
    changes["phi_start"] = info["params"]["phi_start"]
    result = pm.compute(pm.Scenario.example("dbi").replace(k_min=1.4e-4, k_max=0.2, **changes))
    found = data.constrain(result)
    return [np.log(result.A_s), result.n_s, np.log(result.c_s), found.log_likelihood]


def quantile(values: Array, weights: Array) -> float:
    """The value below which `SHARE_BELOW` of the weight lies."""
    order = np.argsort(values)
    below = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return float(np.interp(SHARE_BELOW, below, values[order]))


def integrated_limit(path: str) -> float:
    """By the midpoint rule over the prior, with the smooth observables interpolated in logs."""
    info, data = yaml.safe_load(EXAMPLE.read_text()), pm.cmb.BinnedShape(path)
    ends = [[info["params"][name]["prior"][end] for end in ("min", "max")] for name in NODES]
    nodes = [
        low * (high / low) ** ((1 + lobatto_points(count)) / 2)
        for (low, high), count in zip(ends, NODES.values(), strict=True)
    ]
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    table = np.apply_along_axis(lambda point: observables(info, data, point), -1, points)
    for axis, ((low, high), count) in enumerate(zip(ends, CELLS.values(), strict=True)):
        middles = low + (high - low) * (np.arange(count) + 0.5) / count
        table = BarycentricInterpolator(np.log(nodes[axis]), table, axis=axis)(np.log(middles))
    log_amplitude, index, log_speed, log_posterior = table.reshape(-1, 4).T
    for name in ("amplitude", "tilt"):
        prior = info["likelihood"][name]["external"]
        log_posterior += call(prior, {"A_s": np.exp(log_amplitude), "n_s": index})
    return float(np.exp(quantile(log_speed, np.exp(log_posterior - log_posterior.max()))))


def chain_limit(samples: Any) -> tuple[float, float]:
    """The limit, and its error from the scatter between consecutive parts of the chain."""
    parts = (np.array_split(column, BATCHES) for column in (samples["c_s"], samples.weights))
    scatter = np.std([quantile(*part) for part in zip(*parts, strict=True)], ddof=1)
    return quantile(samples["c_s"], samples.weights), float(scatter / np.sqrt(BATCHES))


def draw(samples: Any, limit: float, path: str) -> None:
    """GetDist's triangle plot, with a limit marked. The prior on u bounds c_s and fnl."""
    samples.addDerived(np.log(1e10 * samples["A_s"]), "logA", label=r"\ln(10^{10} A_s)")
    samples.setRanges({"c_s": (0, samples["c_s"].max()), "fnl": (None, samples["fnl"].max())})
    plotter = plots.get_subplot_plotter(width_inch=6.5)
    plotter.triangle_plot(
        samples, ["logA", "n_s", "c_s", "fnl"], filled=True, markers={"c_s": limit}
    )
    plotter.export(path, dpi=110)


def main() -> None:
    """Print both limits, and fail if they disagree."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", help="binned_shape_data.npz")
    parser.add_argument("chain", help="the chain's output prefix")
    parser.add_argument("--plot", help="a file for the triangle plot")
    options = parser.parse_args()
    samples = loadMCSamples(options.chain, no_cache=True, settings={"ignore_rows": BURN_IN})
    (sampled, error), integrated = chain_limit(samples), integrated_limit(options.data)
    print(f"chain        c_s > {sampled:.4f} +- {error:.4f}  ({1 - SHARE_BELOW:.0%})")
    print(f"integration  c_s > {integrated:.4f}")
    if options.plot:
        draw(samples, integrated, options.plot)
    if abs(sampled - integrated) > MOST_SIGMAS * error:
        raise SystemExit("The two limits disagree.")


if __name__ == "__main__":
    main()
