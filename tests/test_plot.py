import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.plot.triangles import faces, tiles
from pyprimodal.result.summary import Row

# A path needs several fields, and a constraint needs data, and a scan a folder.
KINDS = [kind for kind in pm.plot.__all__ if kind not in ("path", "constraint", "scan")]


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def folder(tmp_path, monkeypatch, dbi):
    monkeypatch.chdir(tmp_path)
    dbi.save("result.npz")
    dbi.expand(size=12).save("small.npz")
    return tmp_path


def mesh_of(ax):
    (mesh,) = ax.collections
    k1, k3 = np.moveaxis(np.asarray(mesh.get_coordinates()), -1, 0)
    return mesh, k1, k3, np.asarray(mesh.get_array())


def assert_close(found, expected):
    assert np.abs(found - expected).max() <= 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize("quantity", ["shape", "fnl"])
def test_slice_shows_the_physical_triangles_in_the_whole_scale(dbi, ax, quantity):
    assert pm.plot.slice(dbi, quantity=quantity, ax=ax) is ax
    mesh, k1, k3, values = mesh_of(ax)
    assert_close(values, getattr(dbi, quantity)(k1, k1, k3))
    assert np.all(k3 <= 2 * k1)
    assert (k3.min(), k3.max()) == pytest.approx((dbi.k_min, dbi.k_max))
    assert mesh.get_clim() == (values.min(), values.max())
    assert mesh.colorbar.extend == "neither"


def test_saturated_colours_are_marked(computed, ax):
    mesh, *_, values = mesh_of(pm.plot.slice(computed("quadratic"), ax=ax))
    assert isinstance(mesh.norm, SymLogNorm)
    assert mesh.norm(values.min()) == pytest.approx(0)
    assert values.max() > mesh.norm.vmax
    assert mesh.colorbar.extend == "max"


@pytest.mark.parametrize(
    ("offset", "limits"), [(0, (3, 9)), (-10, (-7, -1)), (-4, (-5, 5)), (-8, (-5, 5))]
)
def test_colours_are_centred_only_for_both_signs(ax, offset, limits):
    total = pm.expand(lambda a, b, c: a + b + c + offset, 1, 3, "P0", 3)
    mesh = mesh_of(pm.plot.slice(total, ax=ax))[0]
    assert mesh.get_clim() == pytest.approx(limits)
    scale = mesh.cmap(np.linspace(0, 1, 256))
    assert np.abs(scale - ax.get_facecolor()).max(axis=1).min() > 0.1
    assert (ax.get_title(), ax.get_ylabel()) == ("", "$k_3$")  # a function has no model or unit


def test_pictures_name_the_model_and_the_unit(dbi, computed):
    first, second, third, fourth = Figure().subplots(4)
    for source, ax in ((dbi, first), (dbi.expand(size=8), second)):
        pm.plot.limits(source, ax=ax)
        assert ax.get_title().startswith(f"V = {dbi.scenario.potential[:15]}")
        assert ax.get_xlabel().endswith("[1/Mpc]")
    assert pm.plot.limits(computed("quadratic"), ax=first).get_title() == "several models"
    third.set_title("mine")
    assert pm.plot.power(dbi, ax=third).get_title() == "mine"
    other = pm.compute(dbi.scenario.replace(k_pivot=1, k_min=0.5, k_max=2))
    assert "{pivot} = 1" in pm.plot.power(other, ax=fourth).get_xlabel()


def test_command_names_the_file(folder):
    (folder / "result.npz").rename("my $model$.npz")
    assert main(["plot", "my $model$.npz", "--kind", "power", "-o", "a.svg"]) == 0
    assert "my $model$: V = " in (folder / "a.svg").read_text()


def test_colour_bar_names_its_power_of_ten(dbi, ax):
    bar = mesh_of(pm.plot.slice(dbi, ax=ax))[0].colorbar.ax
    assert "10^{-12}" in bar.get_ylabel()
    assert bar.yaxis.get_major_formatter()(-5e-13, 0) == "$-0.5$"


@pytest.mark.parametrize(("ratio", "scale"), [(1.5, "linear"), (5, "linear"), (1e6, "log")])
def test_narrow_and_wide_ranges(ratio, scale):
    result = pm.compute(pm.Scenario.example("quadratic").replace(k_min=0.1 / ratio, k_max=0.1))
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert pm.plot.slice(result, ax=left).get_yscale() == scale
    assert len(pm.plot.limits(result, ax=right).lines) == (3 if ratio > 2 else 2)
    solid = pm.plot.tetrapyd(result, ax=figure.add_subplot(projection="3d"))
    assert solid.get_zlim() == (result.k_min, result.k_max)
    figure.draw_without_rendering()


def test_residual_is_in_units_of_the_rms_and_never_cut_off(dbi, ax):
    expansion = dbi.expand(size=12)
    mesh, k1, k3, values = mesh_of(pm.plot.residual(expansion, dbi, ax=ax))
    *sides, weights = pm.tetrapyd_quadrature(dbi.k_min, dbi.k_max, 24)
    rms = np.sqrt(np.average(dbi.shape(*sides) ** 2, weights=weights))
    expected = (expansion.shape(k1, k1, k3) - dbi.shape(k1, k1, k3)) / rms
    np.testing.assert_allclose(values, expected, rtol=1e-4, atol=1e-10)
    assert mesh.norm.vmax == -mesh.norm.vmin == np.abs(values).max()


@pytest.mark.parametrize("low", [1e-6, 0.2, 0.5, 0.7])
def test_tiles_enclose_half_of_the_tetrapyd(low):
    half = faces(low)
    corners = np.concatenate([tiles(face, 20).reshape(-1, 4, 3) for face in half])
    a, b, c, d = np.moveaxis(corners - np.vstack(half).mean(axis=0), 1, 0)
    volume = np.abs(np.vecdot(a, np.cross(c - a, d - b))).sum() / 6
    assert 2 * volume == pytest.approx(pm.tetrapyd_quadrature(low, 1)[3].sum(), rel=1e-6)


def test_tetrapyd_is_coloured_by_the_shape():
    total = pm.expand(lambda a, b, c: a + b + c - 4, 1, 3, "P0", 3)
    ax = Figure().add_subplot(projection="3d")
    assert pm.plot.tetrapyd(total, ax=ax) is ax
    surface = ax.collections[0]
    values = surface.get_array()
    assert (values.min(), values.max()) == pytest.approx((-1, 5), abs=0.05)
    assert surface.get_clim() == (-values.max(), values.max())


def test_limits(dbi, ax):
    lines = {line.get_label(): line.get_data() for line in pm.plot.limits(dbi, ax=ax).lines}
    for name, others in {
        "equilateral": lambda k: (k, k),
        "folded": lambda k: (k / 2, k / 2),
        "squeezed": lambda k: (k, dbi.k_min),
    }.items():
        k, values = lines[name]
        assert_close(values, dbi.fnl(k, *others(k)))


def test_limits_of_an_expansion_show_the_shape(computed, ax):
    expansion = computed("quadratic").expand()
    k, values = pm.plot.limits(expansion, ax=ax).lines[0].get_data()
    assert_close(values, expansion.shape(k, k, k))
    assert ax.get_yscale() == "symlog"


@pytest.mark.parametrize("name", ["dbi", "step_large"])
def test_convergence_matches_the_converged_measure(computed, ax, name):
    result = computed(name)
    line, _, floor = pm.plot.convergence(result, "p1", [30, 10], ax=ax).lines
    assert (line.get_label(), list(line.get_xdata())) == ("P1", [10, 30])
    expected = [pm.relative_difference(result.expand("P1", size), result) for size in (10, 30)]
    assert line.get_ydata() == pytest.approx(expected, rel=0.1)
    assert floor.get_ydata()[0] == result.error


def test_convergence_draws_both_errors_of_splines(dbi, ax):
    solid, dashed, _ = pm.plot.convergence(dbi, "spline", [5, 10, 14], ax=ax).lines
    assert list(solid.get_xdata()) == [10, 14]
    expansion = dbi.expand("spline", 10)
    drawn = np.hypot([solid.get_ydata()[0], dashed.get_ydata()[0]], dbi.error)
    assert drawn == pytest.approx([expansion.error, expansion.fnl_error])


@pytest.mark.parametrize("kind", ["slice", "limits", "tetrapyd"])
def test_splines_of_a_step_are_drawn_finely_enough(kind):
    scenario = pm.Scenario.example("step_large").replace(k_min=3e-5, k_max=0.35)
    ax = Figure().add_subplot(projection="3d" if kind == "tetrapyd" else None)
    getattr(pm.plot, kind)(pm.compute(scenario).expand(tol=1e-3), ax=ax)
    assert ax.has_data()
    assert "undersampled" not in ax.get_title("right")


def test_power_overlays_results(computed, ax):
    results = computed("quadratic"), computed("ultra_slow_roll")
    for result in results:
        assert pm.plot.power(result, ax=ax) is ax
    for result, line in zip(results, ax.lines, strict=True):
        assert_close(line.get_ydata(), result.power(line.get_xdata()))
    assert ax.get_yscale() == "log"
    assert ax.get_ylabel() == r"$\mathcal{P}_\zeta$"
    ax.figure.draw_without_rendering()
    assert all("10^" in label.get_text() for label in ax.get_yticklabels())


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("kind", "names", "options", "keys"),
    [
        ("power", ("dbi", "quadratic"), {}, []),
        ("limits", ("dbi", "quadratic"), {}, ["equilateral", "folded", "squeezed"]),
        ("background", ("dbi", "quadratic"), {"quantities": "eta"}, []),
        (
            "convergence",
            ("dbi", "quadratic"),
            {"bases": "P1", "sizes": [5]},
            ["P1", "error of the result"],
        ),
        ("path", ("double_quadratic", "gaussian_turn"), {}, ["start", "pivot", "readout"]),
    ],
)
def test_labelled_models_share_axes(computed, kind, names, options, keys):
    panels = np.ravel(Figure().subplots(3 if kind == "path" else 1))
    colours, ax = [], panels[0]
    for name, label in zip(names, "AB", strict=True):
        before = len(ax.lines)
        getattr(pm.plot, kind)(computed(name), label=label, ax=panels, **options)
        drawn = {line.get_color() for line in ax.lines[before:] if len(line.get_xdata())}
        colours.append(drawn - {"k", "0.85"})
    assert legend_of(ax) == ["A", "B", *keys]
    assert colours == [{each.get_color()} for each in ax.get_legend().legend_handles[:2]]
    assert colours[0] != colours[1]
    assert ax.get_title() == "several models"
    low, high = ax.get_ylim()
    assert all(low <= y <= high for line in ax.lines for y in line.get_ydata())


@pytest.mark.parametrize("order", [1, -1])
def test_shared_axes_suit_every_model_in_any_order(dbi, computed, order):
    wide, narrow = computed("quadratic"), dbi.narrowed(0.01, 0.05)
    spectra, speeds, rates = Figure().subplots(3)
    for result in (wide, narrow)[::order]:
        pm.plot.power(result, ax=spectra)
        pm.plot.background(result, "epsilon", ax=speeds)
        pm.plot.background(result, "H" if result is wide else "c_s", ax=rates)
    assert spectra.get_xlim() == pytest.approx((wide.k_min, wide.k_max))
    assert spectra.get_xscale() == "log"
    times = np.concatenate([line.get_xdata() for line in speeds.lines])
    assert speeds.get_xlim() == (times.min(), times.max())
    assert speeds.get_yscale() == rates.get_yscale() == "log"
    assert rates.get_ylabel().split("; ") == ["$H$", "$c_s$"][::order]


def test_a_later_model_takes_away_a_factor_that_no_longer_holds(dbi, ax):
    pm.plot.limits(dbi, quantity="shape", ax=ax)
    pm.plot.limits(pm.expand(lambda a, b, c: 0 * a + 2, 0.01, 0.1, "P0", 2), ax=ax)
    assert ax.get_ylabel() == "$S$"
    assert ax.get_title() == "several models"


def test_command_names_several_sources(folder):
    assert main(["plot", "result.npz", "small.npz", "--kind", "limits", "-o", "a.svg"]) == 0
    assert all(f"<!-- {x} " in (folder / "a.svg").read_text() for x in ("result", "small", "$S$"))


def test_the_legend_of_convergence_hides_no_line(dbi):
    ax = pm.plot.convergence(dbi, sizes=[6, 12])
    ax.figure.draw_without_rendering()
    lowest = ax.transData.transform((6, dbi.error))[1]
    assert ax.get_legend().get_window_extent().y1 < lowest
    pyplot.close(ax.figure)


def test_a_title_begins_with_what_changes_in_time(ax):
    history = {"H": 1e-5, "epsilon": 1e-3, "eta": 0.03}
    history |= {"c_s": "0.5 + tanh(N) / 10", "lambda_over_sigma": 0}
    result = pm.compute(pm.Scenario(history=history, k_min=0.01, k_max=0.1))
    assert pm.plot.power(result, ax=ax).get_title().startswith("c_s = 0.5 + tanh(N)")


def test_several_fields_show_their_turn_and_keep_a_factor_off_the_title(computed):
    result = computed("double_quadratic")
    assert pm.plot.background(result)[-1].get_ylabel().startswith("turn rate")
    near_the_floor = result.scenario.replace(phi_start=[17, 1e-5], dphi_start=None)
    plane = pm.plot.path(pm.compute(near_the_floor))[0]
    plane.figure.draw_without_rendering()
    assert "10^{-" in plane.get_ylabel()
    assert not plane.yaxis.get_offset_text().get_text()
    pyplot.close("all")


def test_background(dbi):
    axes = Figure().subplots(2)
    assert pm.plot.background(dbi, ["c_s", "eta"], ax=axes) == list(axes)
    for ax, name in zip(axes, ["c_s", "eta"], strict=True):
        N, values = ax.lines[0].get_data()
        assert_close(values, getattr(dbi.background(N), name))
    (shade,) = axes[0].patches
    ends = dbi.background(
        shade.get_window_extent().transformed(axes[0].transData.inverted()).intervalx
    )
    assert ends.a * ends.H / ends.c_s == pytest.approx([dbi.k_min, dbi.k_max], rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_new_figures_are_labelled_and_leave_the_settings_alone(dbi, kind):
    pyplot.switch_backend("agg")
    before = dict(mpl.rcParams)
    sources = {"residual": (dbi.expand(size=8), dbi), "convergence": (dbi, "P1", [5, 8])}
    ax = np.ravel(getattr(pm.plot, kind)(*sources.get(kind, (dbi,))))[-1]
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r, ax: pm.plot.power(r.expand()), "Only a Result"),
        (lambda r, ax: pm.plot.background(r.expand()), "Only a Result"),
        (lambda r, ax: pm.plot.slice(r.expand(), quantity="fnl"), "Only a Result"),
        (lambda r, ax: pm.plot.slice(r.scenario), "Give a Result"),
        (lambda r, ax: pm.plot.slice(r, ax=ax.figure), "ax must be 1"),
        (lambda r, ax: pm.plot.tetrapyd(r, ax=ax), "projection"),
        (lambda r, ax: pm.plot.background(r, ax=ax), "ax must be 4"),
        (lambda r, ax: pm.plot.background(r, "epsilom"), "Did you mean 'epsilon'"),
        (lambda r, ax: pm.plot.convergence(r, sizes=[]), "at least one"),
    ],
)
def test_misuse_is_named_and_opens_no_figure(dbi, ax, draw, message):
    figures = pyplot.get_fignums()
    with pytest.raises(pm.InputError, match=message):
        draw(dbi, ax)
    assert pyplot.get_fignums() == figures


def test_importing_loads_no_slow_library():
    code = "import sys, pyprimodal.cli.plot; assert not {'matplotlib', 'scipy'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[1])


def test_missing_matplotlib_names_the_extra(dbi, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(pm.PrimodalError, match="extra 'plot'"):
        pm.plot.slice(dbi)


@pytest.mark.parametrize("kind", KINDS)
def test_command_draws_each_kind(folder, kind):
    size = ["--size", "10"] if kind == "convergence" else []
    assert main(["plot", "result.npz", "--kind", kind, *size]) == 0
    assert (folder / f"result_{kind}.png").read_bytes().startswith(b"\x89PNG")


def test_command_draws_the_residual_of_splines(folder):
    assert main(["plot", "result.npz", "--kind", "residual", "--tol", "1e-3"]) == 0


@pytest.mark.parametrize(("name", "start"), [("a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_command_writes_the_format_of_the_suffix(folder, name, start):
    assert main(["plot", "small.npz", "-o", name]) == 0
    assert (folder / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("result.npz -o a.gif", "must end in"),
        ("result.npz --kind power -o missing/a.png", "Cannot write"),
        ("result.npz --size 10", "goes with --kind residual or convergence"),
        ("result.npz --kind convergence --tol 1e-3", "--tol goes with --kind residual,"),
        ("result.npz small.npz", "A slice shows one source"),
        ("result.npz --label a", "--label goes with --kind limits"),
        ("result.npz small.npz --kind limits --label a", "one --label for each source"),
        ("result.npz --kind power --label $x^$", "cannot set the mathematics"),
        ("small.npz --kind power", "Only a Result"),
        ("small.npz --kind residual", "against itself"),
    ],
)
def test_command_fails_in_one_line_and_leaves_nothing(folder, capsys, words, message):
    assert main(["plot", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path.name for path in folder.iterdir()} == {"result.npz", "small.npz"}


def test_notebook_display_is_the_escaped_summary(dbi, monkeypatch):
    assert f"{dbi.n_s:.6f}" in dbi._repr_html_()
    rows = [Row("<b>", "a & b")]
    monkeypatch.setattr("pyprimodal.result.result.summary_rows", lambda result: rows)
    assert "&lt;b&gt;" in dbi._repr_html_()
    assert "a &amp; b" in dbi._repr_html_()
