"""The CMB bispectrum against CAMB's own, a direct sum, and CMB-BEST's Fisher errors.

Run it as ``python -m validation.cmb``. It exits with status 1 if a limit is broken.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import camb.bispectrum
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

import pyprimodal as pm
from pyprimodal.cmb.transfer import Transfer, checked_cosmology, shared_transfer
from pyprimodal.support.wavenumbers import Array

K_RANGE = 1e-5, 0.35
CMBBEST_SIGMA = {"local": 4.96, "equilateral": 45.1, "orthogonal": 21.95}


def camb_local_slice(params: Any, base: int, l_max: int) -> tuple[Array, Array]:
    """The triples (base, l, l), and TTT and EEE from CAMB's Fortran code for fnl = 1."""
    params = params.copy()
    params.DoLensing, params.NonLinear = False, "NonLinear_none"
    params.max_l, params.max_eta_k = l_max + 20, min(3000, 15 * l_max)
    settings = camb.bispectrum.BispectrumParams(
        do_lensing_bispectrum=False,
        do_primordial_bispectrum=True,
        Slice_Base_L=base,
        deltas=[0],
        # CAMB's threads add their radii to one array with no lock, and now and then lose a term,
        # worth up to 1%. This option is the switch that keeps that loop alone on one thread.
        export_alpha_beta=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        camb.bispectrum.get_bispectrum(params, settings, f"{folder}/")
        table = np.loadtxt(next(Path(folder).glob("*_delta_0.dat")))
    table = table[(table[:, 0] >= base) & (table[:, 0] <= l_max)]
    ell = table[:, 0].astype(int)
    return np.transpose([base + 0 * ell, ell, ell]), table[:, [1, 8]].T


def worst_away_from_zeros(found: Array, expected: Array) -> float:
    """The largest relative error where |expected| is over a third of its neighbours' largest."""
    padded = np.pad(np.abs(expected), 4, mode="edge")
    nearby = np.lib.stride_tricks.sliding_window_view(padded, 9).max(axis=1)
    return float(np.abs(found / expected - 1)[np.abs(expected) > nearby / 3].max())


def local_against_camb(params: Any, base: int, l_max: int) -> tuple[float, float]:
    """The worst error of TTT and of EEE along one slice."""
    ells, expected = camb_local_slice(params, base, l_max)
    step = max(1, len(ells) // 50)
    local = pm.templates.local(1.0, params.InitPower.As, params.InitPower.ns)
    found = pm.cmb.reduced_bispectrum(local, params, ells[::step], ["TTT", "EEE"])
    temperature, polarisation = map(worst_away_from_zeros, found, expected[:, ::step])
    return temperature, polarisation


def factorised_equilateral(transfer: Transfer, ells: Array) -> Array:
    """TTT and EEE from the four radial functions, on even radii, with a sharp cut in k."""
    inside = (transfer.k >= K_RANGE[0]) & (transfer.k <= K_RANGE[1])
    k, radii = transfer.k[inside], np.arange(0, 25_000, 5.5)
    power = 2 * np.pi**2 * np.exp(transfer.log_power(np.log(k))[0]) / k**3
    weights = 2 / np.pi * k**2 * np.gradient(k) * power ** (np.arange(4)[:, None] / 3)
    x, radial = np.arange(0, k[-1] * radii[-1] + 1, 0.1), {}
    for ell in np.unique(ells):
        bessel = CubicSpline(x, spherical_jn(ell, x))(np.outer(k, radii))
        radial[ell] = weights[:, None] * transfer.delta[ell - 2][:, inside] @ bessel
    values = []
    for triple in ells:
        total = -2 * np.prod([radial[ell][2] for ell in triple], axis=0)
        for shift in range(3):
            a, b, c = (radial[ell] for ell in np.roll(triple, shift))
            total += a[3] * (b[1] * c[2] + b[2] * c[1]) - a[0] * b[3] * c[3]
        values.append(18 / 5 * 5.5 * total @ radii**2)
    return np.transpose(values)


def equilateral_against_direct(params: Any, ells: Array) -> tuple[float, float]:
    """The worst error of TTT and of EEE."""
    template = pm.templates.equilateral(1.0, params.InitPower.As, params.InitPower.ns)
    found = pm.cmb.reduced_bispectrum(template, params, ells, ["TTT", "EEE"])
    transfer = shared_transfer(params, int(ells.max()))
    errors = found / factorised_equilateral(transfer, ells) - 1
    return float(np.abs(errors[0]).max()), float(np.abs(errors[1]).max())


def _rows() -> Iterator[tuple[str, float, float]]:
    params = checked_cosmology(None)
    for base in (10, 100):
        for fields, error in zip(
            ("TTT", "EEE"), local_against_camb(params, base, 1000), strict=True
        ):
            yield f"local {fields} against CAMB, ({base}, l, l) to l = 1000", error, 0.01
    ells = np.array(
        [
            [10] * 3,
            [40] * 3,
            [220] * 3,
            [400] * 3,
            [1000] * 3,
            [220, 400, 540],
            [40, 220, 220],
            [400, 700, 1000],
        ]
    )
    for fields, error in zip(("TTT", "EEE"), equilateral_against_direct(params, ells), strict=True):
        yield f"equilateral {fields} against its factorised sum", error, 0.01

    result = pm.compute(pm.Scenario.example("dbi_primodal"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The k range")  # this range is CMB-BEST's own
        seen = pm.cmb.forecast(result, pm.cmb.Projection(result))
    for name, sigma in CMBBEST_SIGMA.items():
        label = f"{name} sigma {seen.sigma[name]:.3g} against CMB-BEST's {sigma}"
        yield label, abs(seen.sigma[name] / sigma - 1), 0.25


def main() -> int:
    """Print the table, and return 1 if a limit is broken."""
    broken = 0
    print("| Check | Relative difference | Limit |\n|---|---|---|")
    for label, value, limit in _rows():
        broken += not value <= limit
        print(f"| {label} | {value:.2%} | {limit:.0%} |", flush=True)
    print(f"\n{broken} limits broken.")
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
