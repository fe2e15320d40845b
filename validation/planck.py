"""The known figures of Planck's binned shape: ``python -m validation.planck FILE [TEMPLATES]``.

FILE is binned_shape_data.npz. TEMPLATES has the columns x, y, S_0 and S_2 at the bins' centres,
from data/bestfit_templates_planck_bins.csv of github.com/lucaspinolCNRS/exact-collider.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

import pyprimodal as pm
from pyprimodal.support.wavenumbers import Array

N_S = 0.9660499
Row = tuple[str, tuple[float, ...], tuple[str, ...]]  # a name, our figures, and the known ones


def direct_fit(data: pm.cmb.BinnedShape, t: Array, kept: Array) -> tuple[float, float]:
    """The amplitude and its error in some bins, by a plain solve that `constrain` does not use."""
    errors = np.sqrt(np.diag(data.covariance))[kept]
    correlation = data.covariance[np.ix_(kept, kept)] / np.outer(errors, errors)
    weights = np.linalg.solve(correlation, t / errors) / errors
    return weights @ data.data[kept] / (weights @ t), (weights @ t) ** -0.5


def file_rows(data: pm.cmb.BinnedShape) -> Iterator[Row]:
    """What the file holds."""
    yield "Bins", (len(data.x),), ("171",)
    yield "The least x", (data.x.min(),), ("1.065e-3",)
    steps = -1 / np.diff(np.unique(np.log2(data.x).round(9))[::-1])
    yield "Steps of x an octave, least and most", (steps.min(), steps.max()), ("8.000", "8.000")
    yield "The covariance's condition number", (np.linalg.cond(data.covariance),), ("5e10",)
    yield "chi^2 with no signal", (data.constrain(data.data).sigma ** -2,), ("175.9",)


def template_rows(data: pm.cmb.BinnedShape) -> Iterator[Row]:
    """The standard shapes."""
    known = {
        "local": ("4.03", "5.60"),
        "equilateral": ("-3.29", "46.87"),
        "orthogonal": ("-26.54", "24.88"),
    }
    for name, figures in known.items():
        found = data.constrain(name)
        yield name.capitalize(), (found.fnl, found.fnl_sigma), figures
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ bins are left out")
        found = data.constrain(pm.expand(pm.templates.local(n_s=N_S), 4e-4, 0.2, ns=N_S))
    yield "Local, without x < 0.002", (found.fnl, found.fnl_sigma), ("-0.9", "5.9")


def spin_two(k1: Array, k2: Array, k3: Array) -> Array:
    """The S whose t is ``P_2(cos theta) / x``, with ``cos theta = (1 - y) / x``."""
    short, middle, long = np.sort(np.broadcast_arrays(k1, k2, k3), axis=0)
    spectra = (2 * np.pi**2 * 2.1e-9) ** 3 * (k1 * k2 * k3 / 0.05**3) ** (N_S - 1)
    return 9 / 5 * (3 * ((long - middle) / short) ** 2 - 1) * long / short * spectra ** (2 / 3)


def print_averaged(data: pm.cmb.BinnedShape) -> None:
    """How far averaging over the bins moves some fits. Nobody has published such figures."""
    print("\n| Shape | At the centres | Averaged over the bins |\n|---|---|---|")
    names = "local", "equilateral", "orthogonal"
    for name, model in (*zip(names, names, strict=True), ("P_2 / x", spin_two)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Averaging over the bins")
            found = data.constrain(model)
        averaged = f"{found.averaged_amplitude:.2f} +- {found.averaged_sigma:.2f}"
        print(f"| {name} | {found.amplitude:.2f} +- {found.sigma:.2f} | {averaged} |")


def dbi_rows(data: pm.cmb.BinnedShape) -> Iterator[Row]:
    """The example, by `constrain` and then at single scales."""
    result = pm.compute(pm.Scenario.example("dbi"))
    found = data.constrain(result)
    yield "dbi predicts", (found.model_fnl,), ("-51",)
    yield "dbi", (found.fnl, found.fnl_sigma), ("8.8", "40.7")
    for k3 in (0.03, 0.05, 0.1, 0.15):
        kept = data.x * k3 >= result.k_min
        sides = data.x[kept] * k3, data.y[kept] * k3, np.full(kept.sum(), k3)
        spectra = np.prod([2 * np.pi**2 * result.power(k) / k**3 for k in sides], axis=0)
        t = 5 / 18 * result.bispectrum(*sides) / spectra ** (2 / 3)
        yield (
            f"dbi at k3 = {k3}",
            direct_fit(data, t / result.fnl(k3, k3, k3), kept),
            ("8.8", "40.7"),
        )


def collider_rows(data: pm.cmb.BinnedShape, path: str) -> Iterator[Row]:
    """Two shapes whose amplitudes others have published from the same data."""
    x, y, *shapes = np.loadtxt(path, unpack=True)
    if x.shape != data.x.shape or not np.allclose([x, y], [data.x, data.y], atol=1e-6):
        sys.exit(f"The first two columns of {path} are not the x and y of the measurement.")
    known = {"S_0": ("-121.142", "43.893"), "S_2": ("-6.687", "6.339")}
    for (name, figures), t in zip(known.items(), shapes, strict=True):
        found = data.constrain(t)
        yield f"exact-collider's {name}", (found.amplitude, found.sigma), figures


def agrees(value: float, known: str) -> bool:
    """Whether a value rounds to a known figure, in as many digits as that has."""
    return Decimal(float(value)).quantize(Decimal(known)) == Decimal(known)


def main(words: list[str] | None = None) -> int:
    """Print each figure beside the known one. The status is 1 if any differs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("templates", nargs="?")
    options = parser.parse_args(words)
    try:
        data = pm.cmb.BinnedShape(options.file)
    except pm.FileError as error:
        parser.error(str(error))
    rows = [*file_rows(data), *template_rows(data), *dbi_rows(data)]
    if options.templates:
        rows += collider_rows(data, options.templates)
    print("| Figure | pyprimodal | Known | Agrees |\n|---|---|---|---|")
    verdicts = [all(map(agrees, ours, known)) for _, ours, known in rows]
    for (name, ours, known), same in zip(rows, verdicts, strict=True):
        figures = ", ".join(f"{value:.6g}" for value in ours)
        print(f"| {name} | {figures} | {', '.join(known)} | {'yes' if same else 'NO'} |")
    print_averaged(data)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
