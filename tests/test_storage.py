import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pyprimodal as pm

DATA = Path(__file__).parent / "data"


def test_a_result_comes_back_whole(dbi, tmp_path, triangles):
    dbi.save(tmp_path / "dbi.npz")
    loaded = pm.load(tmp_path / "dbi.npz")
    assert (loaded.scenario, loaded.settings) == (dbi.scenario, dbi.settings)
    assert loaded.summary() == dbi.summary()
    np.testing.assert_array_equal(loaded.fnl(*triangles), dbi.fnl(*triangles))


def test_an_expansion_keeps_its_origin_and_own_functions(dbi, tmp_path, triangles):
    expansion = dbi.expand(size=12, augment=[np.sqrt])
    expansion.save(tmp_path / "alpha.npz")
    loaded = pm.load(tmp_path / "alpha.npz")
    assert loaded.origin["scenario"]["parameters"]["beta"] == 0.29
    np.testing.assert_array_equal(loaded.shape(*triangles), expansion.shape(*triangles))
    assert (loaded.error, loaded.worst_triangle) == (expansion.error, expansion.worst_triangle)
    assert pm.relative_difference(loaded.truncate(8), expansion.truncate(8)) < 1e-9


def test_splines_come_back_whole(dbi, tmp_path, triangles):
    expansion = dbi.expand(tol=1e-3)
    expansion.save(tmp_path / "alpha.npz")
    loaded = pm.load(tmp_path / "alpha.npz")
    np.testing.assert_array_equal(loaded.basis.knots, expansion.basis.knots)
    np.testing.assert_array_equal(loaded.shape(*triangles), expansion.shape(*triangles))
    assert (loaded.error, loaded.fnl_error) == (expansion.error, expansion.fnl_error)
    # A further fit needs the spectrum that the file keeps.
    assert loaded.truncate(12).fnl_error == pytest.approx(expansion.truncate(12).fnl_error)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("basis_knots", None),
        ("basis_knots", lambda knots: knots[:-1]),
        ("basis_knots", lambda knots: knots[::-1]),
        ("basis_knots", lambda knots: knots * [1, np.nan, 1, 1]),
        ("basis_knots", lambda knots: knots * [1, 1.01, 1, 1]),
        ("basis_knots", lambda knots: knots * [1, 1, 1, 2]),
        ("coefficients", lambda tensor: tensor[1:, 1:, 1:]),
        ("misfit_0", lambda cells: cells[:5]),
        ("power_edges", None),
    ],
)
def test_damaged_splines_are_refused(tmp_path, name, change):
    with np.load(DATA / "format3" / "expansion.npz") as stored:
        arrays = dict(stored)
    value = arrays.pop(name)
    np.savez(tmp_path / "bad.npz", **arrays, **({name: change(value)} if change else {}))
    with pytest.raises(pm.FileError, match="damaged"):
        pm.load(tmp_path / "bad.npz")


def test_a_failed_write_leaves_the_old_file(dbi, tmp_path, monkeypatch):
    path = tmp_path / "dbi.npz"
    path.write_bytes(b"old")

    def disk_full(stream, **_):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(pm.FileError, match="No space"):
        dbi.save(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("dbi.npz", b"old")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "version 99.*Upgrade"),
        ({"values": np.zeros((2, 2, 2))}, "damaged"),
        ({"power_edges": np.array([np.nan])}, "damaged"),
        ({"header": "{}"}, "damaged"),
        ({"values": np.array([{}], dtype=object)}, "damaged"),
    ],
)
def test_altered_files_are_refused(dbi, tmp_path, change, message):
    dbi.save(tmp_path / "dbi.npz")
    with np.load(tmp_path / "dbi.npz", allow_pickle=False) as stored:
        np.savez(tmp_path / "bad.npz", **{**stored, **change})
    with pytest.raises(pm.FileError, match=message):
        pm.load(tmp_path / "bad.npz")


def test_cut_or_corrupted_files_never_give_other_numbers(dbi, tmp_path, rng):
    path = tmp_path / "alpha.npz"
    expansion = dbi.expand("P0", 3)
    expansion.save(path)
    whole = path.read_bytes()
    for place in rng.integers(0, len(whole), 150):
        path.write_bytes(whole[:place])
        with pytest.raises(pm.FileError, match="damaged"):
            pm.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x5A]) + whole[place + 1 :])
        try:
            loaded = pm.load(path)
        except pm.FileError:
            continue
        assert loaded.shape(0.1, 0.1, 0.1) == expansion.shape(0.1, 0.1, 0.1)


def test_files_of_format_1_still_open():
    folder, sides = DATA / "format1", (0.1, 0.08, 0.06)
    result, expansion, projection = (
        pm.load(folder / f"{name}.npz") for name in ("result", "expansion", "projection")
    )
    constant = pm.Expansion(projection.basis, [[[1e-16]]])
    sky = pm.cmb.reduced_bispectrum(constant, projection, [10, 10, 10])
    found = result.fnl(*sides), expansion.shape(*sides), sky
    np.testing.assert_allclose(
        found, [-35.6035354335, -7.86572643542e-13, -0.00122170543009], rtol=1e-10
    )
    assert result.scenario == pm.Scenario.example("dbi").replace(k_min=0.05)
    total = sum(part.shape(*sides) for part in result.contributions().values())
    assert total == pytest.approx(result.shape(*sides), rel=1e-5, abs=0)
    assert expansion.truncate(4).basis.size == 4
    # The error in that file is its result's.
    assert np.isnan([expansion.error, expansion.truncate(4).error]).all()


@pytest.mark.parametrize(
    ("name", "shape", "error", "rel"),
    [
        ("result", 1.35308803252e-16, 2.13e-6, 1e-10),
        ("fields", -1.80093109576e-13, 4.24e-7, 1e-10),
        ("expansion", 1.35308207942e-16, 5.57e-6, 1e-10),
        ("untabulated", 6.28961603319e-16, 2.17e-7, 1e-5),  # computed afresh, to its tol
    ],
)
def test_shapes_of_format_2_still_open(name, shape, error, rel):
    stored = pm.load(DATA / "format2" / f"{name}.npz")
    assert stored.shape(0.1, 0.08, 0.06) == pytest.approx(shape, rel=rel, abs=0)
    assert stored.error == pytest.approx(error, rel=3e-3)


@pytest.mark.parametrize("version", [1, 2])
def test_older_expansions_have_no_fnl_error(version, tmp_path):
    expansion = pm.load(DATA / f"format{version}" / "expansion.npz")
    expansion.save(tmp_path / "again.npz")
    for each in (expansion, pm.load(tmp_path / "again.npz"), expansion.expand("spline", 8)):
        assert np.isnan(each.fnl_error)


def test_splines_of_format_3_still_open():
    stored = pm.load(DATA / "format3" / "expansion.npz")
    assert (stored.basis.name, stored.basis.size) == ("spline", 8)
    result = pm.load(DATA / "format3" / "scan" / "point_0000.npz")
    assert stored.shape(0.1, 0.08, 0.06) == pytest.approx(-7.86609816400e-13, rel=1e-10, abs=0)
    assert (stored.error, stored.fnl_error) == pytest.approx((3.096e-06, 6.459e-06), rel=1e-3)
    assert pm.relative_difference(stored, result) < 2 * stored.error


@pytest.mark.parametrize(
    ("name", "shape", "rel"),
    [
        ("history", -9.27640378901e-14, 1e-10),
        ("untabulated_history", -1.52890658168e-16, 1e-5),  # computed afresh, to its tol
    ],
)
def test_histories_of_format_3_still_open(name, shape, rel):
    stored = pm.load(DATA / "format3" / f"{name}.npz")
    assert stored.shape(0.1, 0.08, 0.06) == pytest.approx(shape, rel=rel, abs=0)
    assert stored.background(0.0).H / float(stored.scenario.history["H"]) == pytest.approx(1)


def test_a_result_of_format_2_keeps_its_formulas():
    scenario = pm.load(DATA / "format2" / "result.npz").scenario
    assert scenario.replace(log_m=-5).parameters["m"] == pytest.approx(1e-5)


@pytest.mark.filterwarnings("ignore:The k range")
def test_a_prepared_projection_of_format_2_still_opens():
    projection = pm.load(DATA / "format2" / "projection.npz")
    experiment = pm.cmb.Experiment(l_max=4, beam=30, noise=50, sky_fraction=0.7)
    shape = pm.Expansion(projection.basis, np.full((2, 2, 2), 1e-18))
    found = pm.cmb.fisher_matrix([shape], projection, experiment)[0, 0]
    assert found == pytest.approx(1.22338056567e-09, rel=1e-9, abs=0)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_scans_of_every_format_open_and_resume(version, tmp_path):
    folder = shutil.copytree(DATA / f"format{version}" / "scan", tmp_path / "scan")
    stored, point = pm.load(folder), (folder / "point_0000.npz").read_bytes()
    scenario, grid = pm.Scenario.example("dbi").replace(k_min=0.05), {"beta": [0.29, -5.0]}
    options = {"expansion_tol": 1e-3} if version == 3 else {}
    with ThreadPoolExecutor(1) as executor:
        resumed = pm.scan(scenario, folder, grid=grid, executor=executor, progress=False, **options)
    for rows in (stored, resumed):
        assert rows["status"].tolist() == ["ok", "failed"]
        assert rows["fnl_equilateral"][0] == pytest.approx(-51.000856, rel=1e-7)
    assert (folder / "point_0000.npz").read_bytes() == point
