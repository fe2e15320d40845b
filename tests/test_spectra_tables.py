"""The spectra with no bispectrum, and their tables for Boltzmann codes."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.spectra.boltzmann import spline_table
from pyprimodal.spectra.spectrum import tabulated_spectra


def random_k(low, high, count):
    return np.sort(low * (high / low) ** np.random.default_rng(1).random(count))


@pytest.mark.parametrize("name", ["dbi", "step_large", "resonant_fast", "double_quadratic"])
def test_a_spline_through_the_table_follows_each_mode(name):
    scenario, k = pm.Scenario.example(name), random_k(1e-5, 10, 60)
    spectra, knots = tabulated_spectra(scenario, 5e-6, 15, 1e-4)
    table = spline_table(spectra.power, knots, 1e-4, logarithmic=False)
    splined = CubicSpline(*table, bc_type="natural")(k)
    exact = np.concatenate([scenario.modes(part).power for part in np.split(k, 3)])
    np.testing.assert_allclose(splined, exact, rtol=1e-4)


def test_a_coarse_potential_table_is_noticed():
    phi = np.linspace(0.2, 19, 40)
    table = np.transpose([phi, 1e-11 * phi**2 * (1 + 0.01 * np.sin(3 * phi))])
    scenario = pm.Scenario(potential=table, phi_start=18, phi_pivot=15, k_min=1e-3, k_max=0.1)
    with pytest.warns(pm.AccuracyWarning, match="too coarse"):
        tabulated_spectra(scenario, 1e-3, 0.1, 1e-5)


def test_the_table_for_class(tmp_path):
    result = pm.compute(pm.Scenario.example("step_small"))
    result.export_spectra(tmp_path / "pk.txt")
    lines = (tmp_path / "pk.txt").read_text().splitlines()
    assert "# pyprimodal-spectra 1" in lines[0]
    # CLASS reads three numbers from every line, and wants two rows beyond each end.
    k, *spectra = np.array([line.split()[:3] for line in lines], dtype=float).T
    assert (np.diff(k) > 0).all()
    assert k[1] < 0.1 / 15000
    assert k[-2] > 15
    probes = random_k(result.k_min, result.k_max, 300)
    splined = np.exp(CubicSpline(np.log(k), np.log(spectra), axis=1)(np.log(probes)))
    np.testing.assert_allclose(splined, [result.power(probes), result.tensor_power(probes)], 2e-5)


def test_the_command(tmp_path, capsys):
    command = ["export", "dbi", "--format", "class", "-o", str(tmp_path / "pk.txt")]
    assert main([*command, "--size", "10"])
    assert "no basis" in capsys.readouterr().err
    assert main([*command, "--k-min", "1e-15"])
    assert "too late" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
    assert not main([*command, "--k-max", "50"])
    assert np.loadtxt(tmp_path / "pk.txt")[[0, -1], 0].tolist() == [5e-6, 50]
