"""The Cobaya theory and likelihood, with the real Cobaya, CAMB and CLASS."""

import gc
import logging
import os
import re
import subprocess
import sys
from pathlib import Path

import camb
import cobaya
import numpy as np
import pytest
from cobaya.bib import bib_script
from cobaya.cosmo_input import create_input
from cobaya.doc import doc_script
from cobaya.log import LoggedError
from cobaya.yaml import yaml_load, yaml_load_file

import pyprimodal as pm
from pyprimodal.cobaya import Inflation, PlanckShape, boltzmann, theory

ROOT = Path(__file__).parents[1]
FREE = {"prior": {"min": -1e20, "max": 1e20}}
COSMOLOGY = {"H0": 67.4, "ombh2": 0.0224, "omch2": 0.12, "tau": 0.054}


def model_of(scenario, params, likelihood=None, theories=None, **options):
    own = {"inflation": {"external": Inflation, "scenario": scenario, **options}}
    return cobaya.get_model(
        {
            "theory": {**own, **(theories or {})},
            "likelihood": likelihood or {"one": None},
            "params": params,
        }
    )


def shape_of(path):
    return {"shape": {"external": PlanckShape, "path": path}}


def derived_at(model, **values):
    return model.loglikes(values, as_dict=True)[1]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("dbi", {"beta": 0.31}),
        ("starobinsky", {"efolds_before_end": 52.0, "A_s": 2.2e-9}),
        ("double_quadratic", {"chi_start": 12.2}),
    ],
)
def test_derived_parameters_need_no_bispectrum(name, changes, monkeypatch):
    result = pm.compute(pm.Scenario.example(name).replace(**changes), tol=1e-6)
    monkeypatch.setattr(theory, "compute", None)
    expected = {"A_s": result.A_s, "n_s": result.n_s, "r": result.tensor_to_scalar}
    expected |= {"running": result.running, "c_s": result.c_s}
    if name == "starobinsky":
        expected["M"] = result.scenario.parameters["M"]
    model = model_of(name, dict.fromkeys(expected) | dict.fromkeys(changes, FREE))
    found = derived_at(model, **changes)
    for key in expected.keys() - changes.keys():
        assert found[key] == pytest.approx(expected[key], rel=1e-4, abs=1e-6 * (key == "running"))


def test_the_likelihood_uses_every_bin_whatever_the_range(binned_file):
    narrow = pm.Scenario.example("dbi").replace(k_min=0.01, k_max=0.1)
    model = model_of(narrow, {"beta": FREE, "fnl": None, "n_s": None}, shape_of(binned_file))
    likelihoods, derived = model.loglikes({"beta": 0.35}, as_dict=True)
    result = pm.compute(narrow.replace(beta=0.35, k_min=1e-4, k_max=0.3))
    found = pm.cmb.BinnedShape(binned_file).constrain(result)
    assert found.used.all()
    assert likelihoods["shape"] == pytest.approx(found.log_likelihood, rel=1e-3)
    assert derived["fnl"] == pytest.approx(result.fnl(0.05, 0.05, 0.05), rel=1e-4)
    assert derived["n_s"] == pytest.approx(result.n_s, abs=1e-5)


def test_rejections_are_counted_by_reason(caplog, monkeypatch):
    model = model_of("quadratic", {"phi_start": FREE, "efolds_before_end": FREE, "n_s": None})

    def is_kept(start, efolds):
        return np.isfinite(model.loglike({"phi_start": start, "efolds_before_end": efolds})[0])

    assert not any(is_kept(*each) for each in [(18, -1), (18, -2.5), (15, 55), (15, 54.5)])
    assert is_kept(18, 55)
    monkeypatch.setattr(theory, "tabulated_spectra", None)  # Cobaya would stop at the TypeError
    assert not is_kept(18, 56)
    counts = model.theory["inflation"].rejections
    assert list(counts.values()) == [2, 2, 1]
    assert counts["efolds_before_end = # must be positive"] == 2
    with caplog.at_level(logging.WARNING):
        model.close()
    assert "Rejected 5 of 6 points" in caplog.text


def test_a_missed_tolerance_rejects():
    model = model_of("dbi", {"beta": FREE, "n_s": None, "fnl": None}, tol=1e-12)
    assert model.loglike({"beta": 0.3})[0] == -np.inf
    (reason,) = model.theory["inflation"].rejections
    assert "above tol" in reason


def test_only_a_shape_that_moves_visibly_with_scale_is_rejected(binned_file, caplog):
    scenario = pm.Scenario(
        potential="1.8e-11 * phi^2 * (1 + c * tanh((phi - 14.9) / 0.01))",
        parameters={"c": 0.0},
        phi_start=18,
        phi_pivot=14.6,
        k_min=1e-3,
        k_max=0.1,
    )
    model = model_of(scenario, {"c": FREE}, shape_of(binned_file))
    assert np.isfinite(model.loglike({"c": 1e-5})[0])
    assert "Kept c = 1e-05" in caplog.text
    assert model.loglike({"c": 5e-3})[0] == -np.inf
    (reason,) = model.likelihood["shape"].rejections
    assert "scale-invariant" in reason


def test_a_fit_that_bin_averaging_moves_is_kept(binned_file, caplog, monkeypatch):
    monkeypatch.setattr("pyprimodal.cmb.binned._ERROR_CHANGE", 0.0)
    model = model_of("dbi", {"beta": FREE}, shape_of(binned_file))
    assert np.isfinite(model.loglike({"beta": 0.29})[0])
    assert "Averaging over the bins" in caplog.text


def wanting(**requirements):
    return {"sky": {"external": lambda _self: 0.0, "requires": requirements}}


def with_camb(**extra_args):
    options = {"external_primordial_pk": True, "stop_at_error": True, "extra_args": extra_args}
    return {"camb": options}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("missing.toml", {"beta": FREE}), "missing.toml"),
        ((None, {"beta": FREE}), "option scenario"),
        (("dbi", {"beta": FREE, "lamm": FREE, "n_s": None}), "Did you mean 'lam'"),
        (("dbi", {"beta": FREE, "ns": None}), "ns"),
        (("dbi", {"A_s": FREE, "n_s": None}), "only if solve_for"),
        (("starobinsky", {"M": FREE, "n_s": None}), "solved for"),
        (("dbi", {"beta": FREE}, shape_of("missing.npz")), "Binned-Bispectrum-Shape"),
    ],
)
def test_a_mistake_in_the_setup_stops_at_once(arguments, message):
    with pytest.raises(LoggedError, match=message):
        model_of(*arguments)


def test_names_shared_with_camb_need_a_prefix():
    scenario = pm.Scenario(
        potential="1e-11 * phi^w", parameters={"w": 2}, efolds_before_end=55, k_min=0.01, k_max=0.1
    )
    with pytest.raises(LoggedError, match="both the scenario and CAMB"):
        model_of(scenario, {"w": FREE, **COSMOLOGY}, wanting(Cl={"tt": 100}), with_camb())
    params = {"my_w": FREE, "my_r": None}
    model = model_of(scenario, params, input_params_prefix="my_", output_params_prefix="my_")
    assert derived_at(model, my_w=1.0)["my_r"] == pytest.approx(4 / 55, rel=0.02)


def test_camb_may_not_ignore_the_model():
    params = {"beta": FREE, "n_s": None, **COSMOLOGY}
    with pytest.raises(LoggedError, match="external_primordial_pk"):
        model_of("dbi", params, wanting(Cl={"tt": 100}), {"camb": None})


def test_camb_through_cobaya_matches_camb_alone():
    settings = {"lmax": 300, "lens_potential_accuracy": 0, "WantTensors": True}
    sky = wanting(unlensed_Cl={"tt": 300}, CAMBdata=None)
    model = model_of("step_large", {"c": FREE, **COSMOLOGY}, sky, with_camb(**settings))
    model.loglike({"c": 0.003})
    through_cobaya = model.provider.get_CAMBdata()

    # Here every k that CAMB reads is a row of the table, and is a mode of its own.
    direct = camb.get_transfer_functions(camb.set_params(**COSMOLOGY, **settings))
    k, k_tensor = (direct.get_cmb_transfer_data(kind).q for kind in ("scalar", "tensor"))
    assert model.provider.get_primordial_scalar_pk()["k"][0] < k[0]
    scenario = pm.Scenario.example("step_large").replace(c=0.003)
    power = np.concatenate([scenario.modes(part).power for part in np.array_split(k, 8)])
    result = pm.compute(scenario.replace(k_min=k_tensor[0], k_max=k_tensor[-1]), tol=1e-4)
    table = camb.initialpower.SplinedInitialPower(ks=k, PK=power, effective_ns_for_nonlinear=0.96)
    table.set_tensor_table(k_tensor, result.tensor_power(k_tensor))
    direct.power_spectra_from_transfer(table)
    for kind, columns in (("unlensed_scalar", 2), ("tensor", 3)):
        found, expected = (
            getattr(each, f"get_{kind}_cls")(300)[2:, :columns] for each in (through_cobaya, direct)
        )
        assert expected.min() > 0
        np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_camb_is_not_left_to_extrapolate_or_alias():
    k, settings = np.geomspace(5e-6, 10, 9000), camb.set_params(**COSMOLOGY, lmax=2500)
    with pytest.raises(pm.InputError, match="table_k_max"):
        boltzmann.require_covered(settings, 14000.0, "scalar", 2.0)

    def warnings(frequency):
        found = boltzmann.undersampling(settings, lambda k: 10 + np.sin(frequency * np.log(k)), k)
        return list(found)

    assert [len(warnings(frequency)) for frequency in (1, 10, 60)] == [0, 1, 2]
    settings.Accuracy.lSampleBoost, settings.Accuracy.IntkAccuracyBoost = 50, 10
    assert not warnings(60)


def test_the_example_runs_and_resumes(binned_file, tmp_path, monkeypatch):
    monkeypatch.setenv("BINNED_SHAPE", str(binned_file))
    info = yaml_load_file(str(ROOT / "examples" / "dbi_planck.yaml"))
    info["output"] = str(tmp_path / "dbi")
    info["sampler"]["mcmc"].update(max_samples=10, seed=1, measure_speeds=False)
    cobaya.run(info)
    first = np.loadtxt(tmp_path / "dbi.1.txt")
    info["sampler"]["mcmc"]["max_samples"] = 20
    chain = cobaya.run(info, resume=True)[1].products()["sample"]
    both = np.loadtxt(tmp_path / "dbi.1.txt")
    assert len(both) > len(first)
    np.testing.assert_array_equal(both[: len(first)], first)
    # DBI inflation has fnl = -(35/108) (1 / c_s^2 - 1), to first order in slow roll.
    np.testing.assert_allclose(chain["fnl"], -35 / 108 * (chain["c_s"] ** -2 - 1), rtol=0.1)


@pytest.mark.parametrize("is_stored", [True, False])
@pytest.mark.parametrize("prefix", ["", "my_"])
def test_post_adds_derived_parameters(is_stored, prefix, tmp_path):
    efolds, n_s, r, mass = (prefix + name for name in ("efolds_before_end", "n_s", "r", "M"))
    options = {"input_params_prefix": prefix or None, "output_params_prefix": prefix or None}
    info = {
        "theory": {"pyprimodal.cobaya.Inflation": {"scenario": "starobinsky", **options}},
        "likelihood": {"tilt": f"lambda {n_s}, noise: -((({n_s} - 0.965) / 0.01) ** 2) - noise**2"},
        "params": {
            efolds: {"prior": {"min": 50, "max": 60}, "proposal": 2},
            "noise": {"prior": {"min": -1, "max": 1}, "proposal": 0.3},
            n_s: None,
            mass: None,
        },
        "sampler": {"mcmc": {"max_samples": 3, "seed": 1, "measure_speeds": False}},
        "output": str(tmp_path / "chain") if is_stored else None,
    }
    chain = cobaya.run(info)[1].products()["sample"]
    info["post"] = {"suffix": "r", "add": {"params": {r: None}}}
    (found,) = cobaya.post(info, None if is_stored else chain)[1].samples()
    np.testing.assert_allclose(found[n_s], chain[n_s], rtol=1e-7)
    for row in found.data.to_dict("records"):
        model = model_of("starobinsky", {"efolds_before_end": row[efolds], "r": None})
        assert row[r] == pytest.approx(derived_at(model)["r"], rel=1e-4)
        assert row[r] == pytest.approx(12 / row[efolds] ** 2, rel=0.15)


def test_a_model_with_no_input_runs(binned_file, tmp_path):
    info = {
        "theory": {"pyprimodal.cobaya.Inflation": {"scenario": "dbi"}},
        "likelihood": {**shape_of(binned_file), "tilt": "lambda n_s, x: -((n_s - x) ** 2)"},
        "params": {"x": {"prior": {"min": 0, "max": 2}}, "n_s": None},
        "sampler": {"mcmc": {"max_samples": 4, "seed": 1, "measure_speeds": False}},
        "output": str(tmp_path / "chain"),
    }
    cobaya.run(info)
    info["post"] = {"suffix": "fnl", "add": {"params": {"fnl": None}}}
    np.testing.assert_allclose(cobaya.post(info)[1].samples()[0]["fnl"], -51.0, atol=0.02)
    model = model_of("dbi", {"fnl": None})
    model.add_requirements({"n_s": None})
    assert derived_at(model)["fnl"] == pytest.approx(-51.0, abs=0.02)
    with pytest.raises(LoggedError, match="above tol"):
        derived_at(model_of("dbi", {"fnl": None}, tol=1e-12))


def test_the_whole_run_may_stop_at_an_error():
    info = model_of("quadratic", {"efolds_before_end": FREE, "n_s": None}).info()
    with pytest.raises(LoggedError, match="must be positive"):
        cobaya.get_model(info, stop_at_error=True).loglike({"efolds_before_end": -1})


CLASS_COSMOLOGY = {"H0": 67.4, "omega_b": 0.0224, "omega_cdm": 0.12, "tau_reio": 0.054}


def with_class(requires="command", **extra_args):
    pytest.importorskip("classy")
    return {"classy": {"requires": requires, "stop_at_error": True, "extra_args": extra_args}}


def test_class_through_cobaya_matches_its_own_power_law(caplog):
    theories = with_class(modes="s,t", non_linear="none")
    sky = wanting(unlensed_Cl={"tt": 200, "bb": 200}, CLASS_primordial=None)
    model = model_of("quadratic", {"efolds_before_end": FREE, **CLASS_COSMOLOGY}, sky, theories)
    for efolds in 50, 55:  # The second must not find the first's table.
        model.loglike({"efolds_before_end": efolds})
    found = model.provider.get_unlensed_Cl(units="1")
    assert "WARNING" not in caplog.text

    scenario = pm.Scenario.example("quadratic").replace(efolds_before_end=55)
    result = pm.compute(scenario.replace(k_min=1e-4, k_max=0.1), tol=1e-5)
    k = np.geomspace(1e-4, 0.1, 20)
    (alpha_s, tilt, log_A_s), (alpha_t, n_t, log_A_t) = (
        np.polyfit(np.log(k / 0.05), np.log(power(k)), 2)
        for power in (result.power, result.tensor_power)
    )
    direct = pytest.importorskip("classy").Class()
    direct.set(CLASS_COSMOLOGY, output="tCl pCl", modes="s,t", l_max_scalars=200, l_max_tensors=200)
    direct.set(A_s=np.exp(log_A_s), n_s=1 + tilt, alpha_s=2 * alpha_s)
    direct.set(r=np.exp(log_A_t - log_A_s), n_t=n_t, alpha_t=2 * alpha_t)
    direct.compute()
    for name in "tt", "ee", "bb":
        np.testing.assert_allclose(found[name][2:], direct.raw_cl(200)[name][2:], rtol=3e-4)

    table = Path(model.provider.get_param("command").removeprefix("cat "))
    assert table.exists()
    del model
    gc.collect()
    assert not table.exists()


def test_class_is_not_left_to_alias():
    k = np.geomspace(5e-6, 10, 9000)

    def count(frequency, **options):
        options["l_max_scalars"] = 2500
        power = lambda k: 10 + np.sin(frequency * np.log(k))  # noqa: E731
        return len(list(boltzmann.class_undersampling(options, power, k)))

    assert [count(frequency) for frequency in (1, 12, 60)] == [0, 1, 2]
    assert not count(60, l_linstep=1, q_logstep_spline=17, q_linstep=0.045)


def test_class_may_not_ignore_the_model(caplog):
    params, sky = {"beta": FREE, "n_s": None, **CLASS_COSMOLOGY}, wanting(Cl={"tt": 100})
    with pytest.raises(LoggedError, match="requires: command"):
        model_of("dbi", params, sky, with_class(requires=[]))
    with pytest.raises(LoggedError, match="cannot have an amplitude"):
        model_of("dbi", params | {"sigma8": 0.8}, sky, with_class())
    model_of("dbi", params | {"sigma8": 0.8}, sky, with_class(requires=[]))
    assert "does not use the model's" in caplog.text
    for requires in [], "command":  # The background needs no spectrum.
        model = model_of("dbi", params, wanting(Hubble={"z": [0]}), with_class(requires))
        model.loglike({"beta": 0.3})
        assert model.provider.get_Hubble(0) == pytest.approx(67.4)


@pytest.mark.parametrize("code", ["camb", "classy"])
def test_what_a_boltzmann_code_leaves_out_is_said_once(code, caplog):
    cosmology, curvature = (COSMOLOGY, "omk") if code == "camb" else (CLASS_COSMOLOGY, "omegak")
    plain = {"lens_potential_accuracy": 0} if code == "camb" else {"non_linear": "none"}
    theories = with_camb if code == "camb" else with_class
    sky = wanting(unlensed_Cl={"tt": 30})
    model = model_of("quadratic", {curvature: FREE, **cosmology}, sky, theories(**plain))
    assert np.isfinite(model.loglike({curvature: 0})[0])
    assert "curved" not in caplog.text
    for value in 0.01, -1e-5:  # At the second CLASS reads below the model's least k.
        assert np.isfinite(model.loglike({curvature: value})[0])
    assert caplog.text.count("curved") == caplog.text.count("tensors out") == 1

    for advice in re.search("Put (.*) in its extra_args, or (.*) to leave", caplog.text).groups():
        caplog.clear()
        model_of("quadratic", cosmology, sky, theories(**yaml_load(advice)))
        assert "tensors" not in caplog.text


@pytest.mark.parametrize("code", ["camb", "classy"])
def test_cobayas_own_preset_takes_the_model(code, caplog):
    handing = (with_camb() if code == "camb" else with_class())[code]
    del handing["extra_args"]
    info = create_input(preset=f"planck_2018_{code}")
    info["theory"]["pyprimodal.cobaya.Inflation"] = {"scenario": "starobinsky"}
    info["likelihood"] = wanting(Cl={"tt": 300, "pp": 300})
    if code == "camb":
        cobaya.get_model(info)
        assert "does not use the model's" in caplog.text
    else:  # Here the preset's amplitude is called A_s, and so goes to the model.
        with pytest.raises(LoggedError, match="requires: command"):
            cobaya.get_model(info)

    info["theory"][code] |= handing
    for name in "logA", "As", "A_s", "ns", "n_s", "A", "clamp":
        info["params"].pop(name, None)
    model = cobaya.get_model(info)
    centre = {name: info["params"][name]["ref"]["loc"] for name in model.prior.params}
    # The example has Planck's amplitude, and nearly its tilt.
    assert derived_at(model, **centre)["sigma8"] == pytest.approx(0.81, abs=0.015)


def test_cobaya_describes_and_cites_both(capsys, monkeypatch):
    for name, kind, option in ("Inflation", "theory", "tol"), ("PlanckShape", "likelihood", "path"):
        assert doc_script([f"pyprimodal.cobaya.{name}"]) == 0
        text = capsys.readouterr().out
        assert f"# {option} : " in text
        assert option in yaml_load(text)[kind][f"pyprimodal.cobaya.{name}"]
    monkeypatch.setenv("BINNED_SHAPE", "binned_shape_data.npz")
    bib_script([str(ROOT / "examples" / "dbi_planck.yaml")])
    text = capsys.readouterr().out
    for source in "2012.08546", "2603.17004", "2007.04997", "Binned-Bispectrum-Shape":
        assert source in text
    for key in "Clarke:2020znk", "Philcox:2026shape", "Planck:2020olo":
        assert f"cite{{{key}}}" in text
        assert f"@article{{{key}," in text


def test_cobaya_is_an_extra(tmp_path):
    script = (
        "import sys, pyprimodal; assert 'cobaya' not in sys.modules\n"
        "sys.modules['cobaya'] = None\nimport pyprimodal.cobaya"
    )
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert "pip install cobaya" in done.stderr


@pytest.mark.parametrize(
    ("name", "fixed", "sampled", "derived"),
    [
        ("sound_dip", {}, {"B": 0.1}, ["c_s", "fnl"]),
        ("sound_dip", {"c_s": 0.5, "H": 1e-5, "solve_for": "H", "A_s": 2e-9}, {"c_s": 0.2}, ["H"]),
        ("collider", {"mass_squared": 6}, {"mass_squared": 8.0}, ["A_s", "fnl"]),
    ],
)
def test_a_history_is_sampled_by_its_parameters_and_numbers(name, fixed, sampled, derived):
    scenario = pm.Scenario.example(name).replace(k_min=0.02, **fixed)
    result = pm.compute(scenario.replace(**sampled))
    expected = {"c_s": result.c_s, "A_s": result.A_s, "fnl": result.fnl(0.05, 0.05, 0.05)}
    expected["H"] = result.background(0.0).H
    model = model_of(scenario, dict.fromkeys(derived) | dict.fromkeys(sampled, FREE))
    assert derived_at(model, **sampled) == pytest.approx(
        {key: expected[key] for key in derived}, rel=1e-3, abs=0
    )
