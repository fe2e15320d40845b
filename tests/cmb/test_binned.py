"""Constraints from a made-up binned measurement."""

import pickle
import warnings

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from validation import planck
from validation.benchmark import sky
from validation.synthetic_bins import write_synthetic_bins

N_S = 0.9660499


@pytest.fixture(scope="module")
def data(binned_file):
    return pm.cmb.BinnedShape(binned_file)


def local(x, y):
    a, b = x ** (4 - N_S), y ** (4 - N_S)
    return (1 + a + b) / (3 * np.cbrt(a * b))


def modulated(factor, fnl=1000):
    smooth = pm.templates.equilateral(fnl, n_s=N_S)
    return lambda a, b, c: smooth(a, b, c) * factor(a + b + c)


def movement(data, model):
    with warnings.catch_warnings(action="ignore", category=pm.AccuracyWarning):
        try:
            return data.constrain(model).scale_dependence
        except pm.cmb.ScaleDependenceError as refusal:
            return refusal.scale_dependence


def test_an_injected_amplitude_is_recovered_with_the_right_scatter(tmp_path):
    pulls = []
    for seed in range(300):
        path = write_synthetic_bins(tmp_path / "d.npz", lambda x, y: 30 * local(x, y), seed)
        found = pm.cmb.BinnedShape(path).constrain("local")
        pulls.append((found.amplitude - 30) / found.sigma)
    assert abs(np.mean(pulls)) < 3 / np.sqrt(300)
    assert abs(np.std(pulls) - 1) < 3 / np.sqrt(600)


def test_a_function_gives_the_shape_with_the_spectrum_of_the_sky(tmp_path):
    path = write_synthetic_bins(tmp_path / "d.npz", lambda x, y: 30 * local(x, y), seed=None)
    found = pm.cmb.BinnedShape(path).constrain(pm.templates.local(-10, n_s=N_S))
    assert [found.amplitude, found.fnl, found.model_fnl] == pytest.approx([-3, 30, -10])
    assert found.fnl_sigma == pytest.approx(10 * found.sigma)
    assert found.scale_dependence < 1e-9


def test_the_log_likelihood_is_half_the_gain_in_chi_squared(data):
    t = 7 * local(data.x, data.y)
    before, after = (r @ np.linalg.solve(data.covariance, r) for r in (data.data, data.data - t))
    assert data.constrain(t).log_likelihood == pytest.approx((before - after) / 2)


def test_bins_outside_the_range_are_left_out_and_that_is_said(data):
    with pytest.warns(pm.AccuracyWarning, match="10 of 40 bins are left out.*k_min = 0.00024"):
        found = data.constrain(pm.expand(pm.templates.local(n_s=N_S), 2.2e-3, 0.2, ns=N_S))
    kept = data.x >= 0.011
    assert np.array_equal(found.used, kept)
    assert np.isnan(found.prediction[~kept]).all()
    expected = planck.direct_fit(data, local(data.x, data.y)[kept], kept)
    assert (found.amplitude, found.sigma) == pytest.approx(expected, rel=1e-4)
    assert "10 of 40 bins are left out" in str(found)


def test_the_order_of_the_bins_is_immaterial(data, dbi, rng, tmp_path):
    p = rng.permutation(len(data.x))
    arrays = {"x": data.x[p], "y": data.y[p], "data": data.data[p], "cov": data.covariance[p][:, p]}
    np.savez(tmp_path / "d.npz", **arrays)
    one, other = (each.constrain(dbi) for each in (data, pm.cmb.BinnedShape(tmp_path / "d.npz")))
    assert other.amplitude == pytest.approx(one.amplitude)
    assert other.scale_dependence == pytest.approx(one.scale_dependence)
    np.testing.assert_allclose(other.prediction, one.prediction[p])


def test_a_result_agrees_with_its_expansion_and_its_template(data, dbi):
    found = data.constrain(dbi)
    assert found.model_fnl == pytest.approx(dbi.fnl(0.067, 0.067, 0.067))
    assert data.constrain(dbi.shape).amplitude == found.amplitude
    assert data.constrain(dbi.expand()).sigma == pytest.approx(found.sigma, rel=1e-3)
    assert data.constrain(pm.templates.dbi(dbi.c_s)).fnl_sigma == pytest.approx(
        found.fnl_sigma, rel=0.05
    )


def test_a_poor_expansion_is_warned_of(data, dbi):
    with pytest.warns(pm.AccuracyWarning, match="misses its own source"):
        data.constrain(dbi.expand(size=8))


def test_a_result_with_no_table_agrees_with_its_table(data, computed):
    result = computed("cmb_to_peak")
    table = result.narrowed(1e-4, 0.3)
    assert result.settings["nodes"] == 0 < table.settings["nodes"]
    one, other = data.constrain(result), data.constrain(table)
    np.testing.assert_allclose(one.prediction, other.prediction, rtol=1e-3)
    assert one.scale_dependence == pytest.approx(other.scale_dependence, rel=0.05)


def test_several_fields_give_a_local_shape(data, computed):
    with pytest.warns(pm.AccuracyWarning, match="left out"):
        found = data.constrain(computed("axion_quartic"))
    expected = planck.direct_fit(data, local(data.x, data.y)[found.used], found.used)
    assert found.fnl_sigma == pytest.approx(expected[1], rel=0.1)


def test_a_power_law_moves_as_the_weight_over_scales_says(data):
    # The weight is exp(-u) du, for u = (k / k_peak)^2, so the mean of (ln u)^2 is known.
    found = data.constrain(modulated(lambda k: k**0.01))
    expected = 0.01 / 2 * np.sqrt(np.euler_gamma**2 + np.pi**2 / 6)
    assert found.scale_dependence * found.sigma == pytest.approx(expected, rel=0.05)


def test_scale_dependence_is_warned_of_and_then_refused(data, computed):
    with pytest.warns(pm.AccuracyWarning, match="uncertain by up to"):
        data.constrain(modulated(lambda k: k**0.1))
    with pytest.warns(pm.AccuracyWarning, match="mean little"):
        data.constrain(modulated(lambda k: np.cos(30 * np.log(k)), fnl=1))
    with pytest.raises(pm.ModelError, match="nearly scale-invariant") as refusal:
        data.constrain(computed("dbi_resonant"))
    assert pickle.loads(pickle.dumps(refusal.value)).scale_dependence > 1


def test_no_resonance_keeps_time_with_the_scales(data):
    lattices = 2 * np.pi / np.log(2) * np.arange(1, 50)
    size = 1 / data.constrain(modulated(np.ones_like)).sigma
    for omega in [*np.linspace(3, 400, 300), *lattices]:
        assert movement(data, modulated(lambda k, w=omega: np.cos(w * np.log(k)))) > 0.3 * size


def test_no_narrow_feature_lies_between_the_scales(tmp_path):
    data = pm.cmb.BinnedShape(write_synthetic_bins(tmp_path / "d.npz", per_octave=8))
    for centre in np.geomspace(0.01, 0.5, 100):
        bump = modulated(lambda k, c=centre: 1.0 * (abs(np.log(k / c)) < 0.05), fnl=1e6)
        with pytest.raises(pm.cmb.ScaleDependenceError):
            data.constrain(bump)


def test_a_range_that_misses_the_scales(data):
    shape = pm.templates.equilateral(n_s=N_S)
    for k_range in [(1.0, 100.0), (1e-6, 1e-3)]:
        with pytest.raises(pm.InputError, match="misses the scales"):
            data.constrain(pm.expand(shape, *k_range, ns=N_S, size=8))
    with pytest.warns(pm.AccuracyWarning, match="only 43% of the data's weight"):
        data.constrain(pm.expand(shape, 2e-4, 0.05, ns=N_S))


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("equilaterl", "Did you mean 'equilateral'"),
        (None, "needs a result"),
        (pm.Scenario.example("dbi"), "not a Scenario"),
        ([1.0, 2.0], "each of the 40 bins"),
        ([1.0, [2.0]], "each of the 40 bins"),
        (np.full(40, np.nan), "finite"),
        (lambda a, b, c: 0 * a, "zero in every bin"),
        (lambda a, b: a, "three arrays"),
    ],
)
def test_bad_models(data, model, said):
    with pytest.raises(pm.InputError, match=said):
        data.constrain(model)


def test_a_method_that_is_not_the_shape_is_refused(data, dbi):
    with pytest.raises(pm.InputError, match="must give S"):
        data.constrain(dbi.fnl)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (
            lambda a: a.update(C=a.pop("cov")),
            r"no cov. It holds: x \(float64, shape \(40,\)\).*C \(",
        ),
        (lambda a: a.update(data=a["data"].astype(object)), "pickles are never read. It holds"),
        (lambda a: a.update(data=a["data"][1:]), r"one length.*data \(float64, shape \(39,\)"),
        (lambda a: a.update(data=a["data"] * np.nan), "not finite"),
        (lambda a: a.update(x=a["y"], y=a["x"]), "k1 <= k2 <= k3"),
        (lambda a: a.update(cov=-a["cov"]), "not positive"),
        (lambda a: a.update(cov=np.ones((40, 40))), "not positive"),
        (lambda a: a.update(cov=np.eye(40) - 0.1), "not positive"),
        (lambda a: a.update(cov=np.triu(a["cov"])), "not symmetric"),
    ],
)
def test_wrong_arrays(binned_file, tmp_path, change, said):
    with np.load(binned_file) as stored:
        arrays = dict(stored)
    change(arrays)
    np.savez(tmp_path / "d.npz", **arrays)
    with pytest.raises(pm.FileError, match=said):
        pm.cmb.BinnedShape(tmp_path / "d.npz")


def test_missing_and_damaged_files_say_where_to_download(binned_file, tmp_path):
    whole, path = binned_file.read_bytes(), tmp_path / "d.npz"
    with pytest.raises(pm.FileError, match=r"No such file.*oliverphilcox"):
        pm.cmb.BinnedShape(path)
    for content, said in [
        (whole[:5000], "cut short"),
        (whole[:5000] + bytes(8) + whole[5008:], "damaged"),
        (b"<!DOCTYPE html>", "DOCTYPE"),
        (pickle.dumps({"x": 1}), "no .npz"),
        (b"", "no .npz"),
    ]:
        path.write_bytes(content)
        with pytest.raises(pm.FileError, match=f"{said}.*oliverphilcox"):
            pm.cmb.BinnedShape(path)


def test_the_picture_averages_the_model_as_it_does_the_data(tmp_path):
    from matplotlib.figure import Figure

    path = write_synthetic_bins(tmp_path / "d.npz", lambda x, y: 30 * local(x, y), seed=None)
    data = pm.cmb.BinnedShape(path)
    left, right = pm.plot.constraint(data, data.constrain("local"), ax=Figure().subplots(1, 2))
    for axes in (left, right):
        measured, (model, fitted) = axes.containers[0][0].get_ydata(), axes.lines[-2:]
        np.testing.assert_allclose(fitted.get_ydata(), measured.astype(float))
        np.testing.assert_allclose(30 * model.get_ydata(), fitted.get_ydata())
    assert left.lines[-2].get_ydata()[-1] == pytest.approx(2 / 3, rel=0.1)


def test_the_command(binned_file, data, dbi, tmp_path, capsys):
    dbi.save(tmp_path / "r.npz")
    dbi.expand().save(tmp_path / "e.npz")
    models = {
        "dbi": dbi,
        "Local": "local",
        tmp_path / "r.npz": dbi,
        tmp_path / "e.npz": dbi.expand(),
    }
    for name, model in models.items():
        assert main(["constrain", str(name), "--data", str(binned_file)]) == 0
        assert capsys.readouterr().out == f"{data.constrain(model)}\n"
    picture = tmp_path / "p.svg"
    assert main(["constrain", "dbi", "--data", str(binned_file), "--plot", str(picture)]) == 0
    assert b"<svg" in picture.read_bytes()
    for words, said in [
        (["dbi"], "oliverphilcox"),
        (["locl", "--data", str(binned_file)], "local"),
    ]:
        assert main(["constrain", *words]) == 2
        assert said in capsys.readouterr().err


def test_the_validation_tells_other_data_from_planck(binned_file, capsys):
    assert planck.main([str(binned_file)]) == 1
    assert "| -51 | yes |" in capsys.readouterr().out


def test_the_benchmark_runs():
    assert sky.measure_constraint("dbi")[0] > 0


def sampled_averages(data, shape, width, rng):
    """The mean of t(x, y) in each bin, from random sides that are uniform in ln k."""
    means = []
    for x, y in zip(data.x, data.y, strict=True):
        offsets = width * rng.uniform(-0.5, 0.5, (3, 200_000))
        a, b, c = np.sort(np.array([[x], [y], [1]]) * np.exp(offsets), axis=0)
        means.append(shape((a / c)[a + b > c], (b / c)[a + b > c]).mean())
    return np.array(means)


def test_a_shape_that_depends_on_the_angle_is_averaged_and_warned_of(tmp_path, rng):
    def spin_two(x, y):
        return (1.5 * ((1 - y) / x) ** 2 - 0.5) / x

    data = pm.cmb.BinnedShape(write_synthetic_bins(tmp_path / "d.npz", per_octave=2))
    averages = sampled_averages(data, spin_two, np.log(2) / 2, rng)
    np.savez(tmp_path / "d.npz", x=data.x, y=data.y, data=30 * averages, cov=data.covariance)
    data = pm.cmb.BinnedShape(tmp_path / "d.npz")
    with pytest.warns(pm.AccuracyWarning, match="Averaging over the bins would move"):
        found = data.constrain(planck.spin_two)
    assert found.prediction == pytest.approx(spin_two(data.x, data.y))
    assert abs(found.amplitude - 30) > 15
    assert found.averaged_amplitude == pytest.approx(30, rel=0.03)
    assert found.averaged_sigma == pytest.approx(data.constrain(averages).sigma, rel=0.03)
    assert "bin averaging" in str(found)


def test_averaging_hardly_moves_a_template_and_is_unknown_for_an_array(data):
    found = data.constrain("local")
    assert 0 < abs(found.averaged_amplitude - found.amplitude) < 0.05 * found.sigma
    given = data.constrain(found.prediction)
    assert np.isnan([given.averaged_amplitude, given.averaged_sigma]).all()
    assert "bin averaging" not in str(given)


def test_labelled_models_share_the_picture(data):
    from matplotlib.figure import Figure

    panels = Figure().subplots(1, 2)
    for name in ("local", "equilateral"):
        pm.plot.constraint(data, data.constrain(name), label=name, ax=panels)
    names = [text.get_text().split()[0] for text in panels[1].get_legend().get_texts()]
    assert names == ["local", "local", "equilateral", "equilateral", "data"]
    colours = [line.get_color() for line in panels[1].get_legend().get_lines()]
    assert colours[0] == colours[1] != colours[2] == colours[3]
