"""The export, and the stand-alone Fortran reader, compiled as a user would compile it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.shapes import export
from pyprimodal.shapes.families import FAMILIES

ROOT = Path(__file__).parents[2]
READER, EXAMPLE = ROOT / "fortran/reader/primodal.f90", ROOT / "fortran/reader/example.f90"
STRICT = ["-std=f2008", "-Wall", "-Wextra", "-pedantic", "-fcheck=all"]
OK, UNREADABLE, TRUNCATED, DAMAGED, NEWER = range(5)
RANGES = {"usual": (4e-4, 0.2), "wide": (1e-6, 1.0), "narrow": (0.1, 0.1002)}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def compiled(folder, *words):
    assert not run("gfortran", *words, "-o", "program", cwd=folder).stderr
    return folder / "program"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("example"), *STRICT, READER, EXAMPLE)


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    flags = [*STRICT, "-O1", "-fopenmp", "-ffpe-trap=invalid,zero,overflow"]
    source = Path(__file__).with_name("probe.f90")
    return compiled(tmp_path_factory.mktemp("probe"), *flags, READER, source)


@pytest.fixture
def small(tmp_path):
    """The text of a short export, which is also in good.txt."""
    basis = pm.Basis("P0", 2, 0.1, 0.2)
    origin = {"note": "two lines\nend, and a café", "path": Path("x")}
    pm.Expansion(basis, np.full((2, 2, 2), 1 / 3), origin=origin).export(tmp_path / "good.txt")
    return (tmp_path / "good.txt").read_text()


def evaluated(probe, path, k, size):
    """The range, alpha, q(k1) and S from Fortran. Threads must change no bit of S."""
    np.array(k).tofile(path.parent / "k.bin")
    run(probe, path, cwd=path.parent)
    numbers = np.fromfile(path.parent / "out.bin")
    threads, ends, alpha, q, s = np.split(numbers, np.cumsum([1, 2, size**3, size * len(k[0])]))
    assert threads > 1
    np.testing.assert_array_equal(*s.reshape(2, -1))
    return tuple(ends), alpha.reshape((size,) * 3).T, q.reshape(-1, size), s[: len(k[0])]


def loaded(probe, folder, contents):
    """The status and message for each file, loaded into an object that held a good one."""
    names = [f"{i}.txt" for i in range(len(contents))]
    for name, content in zip(names, contents, strict=True):
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    paths = "".join(f"good.txt\n{name}\n" for name in names)
    lines = run(probe, input=paths, cwd=folder).stdout.splitlines()
    assert set(lines[::2]) == {"0 F untouched"}
    answers = []
    for name, line in zip(names, lines[1::2], strict=True):
        stat, unloaded, message = line.split(" ", 2)
        assert (unloaded == "T") == message.startswith(name) == (int(stat) != OK)
        answers.append((int(stat), message))
    return answers


def check_example(program, path, expansion):
    k1, k2, k3, *shapes = np.loadtxt(run(program, path).stdout.splitlines()).T
    expected = expansion.shape(k1, k2, k3)
    floor = 1e-10 * abs(expected).max()  # where S crosses zero, only rounding is left of it
    for shape in shapes:
        np.testing.assert_allclose(shape, expected, rtol=1e-9, atol=floor)


def skewed(a, b, c):
    return (a * b + b * c + c * a) / (a + b + c) ** 2 + a * b * c / (a + b + c) ** 3


@pytest.mark.parametrize("span", RANGES)
@pytest.mark.parametrize("name", [*FAMILIES, "own"])
def test_agrees_with_python(example, probe, tmp_path, rng, name, span):
    low, high = RANGES[span]
    own = [lambda k: np.sin(9 * np.log(k)), lambda k: np.exp(-((30 * (k / high - 0.5)) ** 2))]
    basis = {"basis": "P1", "augment": own} if name == "own" else {"basis": name}
    expansion = pm.expand(skewed, low, high, size=20, ns=0.9649, **basis)
    path = tmp_path / "e.txt"
    expansion.export(path)
    check_example(example, path, expansion)

    k = np.concatenate([np.geomspace(low, high, 300), expansion.basis._table.edges])
    k = np.append(k, [low * (1 - 9e-10), high * (1 + 9e-10)])
    k = [k, rng.permutation(k), rng.permutation(k)]
    ends, alpha, q, s = evaluated(probe, path, k, 20)
    assert ends == (low, high)
    stored = tuple(expansion.indices.T)
    np.testing.assert_array_equal(alpha[stored], expansion.coefficients[stored])
    np.testing.assert_allclose(alpha, expansion.coefficients, rtol=0, atol=1e-13 * abs(alpha).max())
    expected = expansion.basis(k[0])
    assert (abs(q - expected).max(axis=1) < 1e-12 * abs(expected).max(axis=1)).all()
    np.testing.assert_allclose(s, expansion.shape(*k), rtol=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_computed_model_agrees_with_python(example, tmp_path, dbi, name):
    expansion = dbi.expand(name, 30)
    expansion.export(tmp_path / "dbi.txt")
    check_example(example, tmp_path / "dbi.txt", expansion)


@pytest.mark.parametrize("name", ["dbi", "step_large", "hyperinflation"])
def test_splines_agree_with_python_and_are_summed_locally(example, probe, tmp_path, rng, name):
    low, high = 3e-5, 0.35
    result = pm.compute(pm.Scenario.example(name).replace(k_min=low, k_max=high), tol=1e-4)
    expansion, path = result.expand(tol=1e-3), tmp_path / "e.txt"
    expansion.export(path)
    check_example(example, path, expansion)

    knots = expansion.basis.knots
    k1 = np.concatenate([np.geomspace(low, high, 500), knots])
    k3 = low * (k1 / low) ** rng.uniform(size=len(k1))
    k = np.array([k1, k1 - np.minimum(k3, k1 - k3) * rng.uniform(size=len(k1)), k3])
    k = rng.permuted(k, axis=0)
    *_, q, s = evaluated(probe, path, k, expansion.basis.size)
    np.testing.assert_allclose(q * k[0, :, None], expansion.basis(k[0]) * k[0, :, None], atol=1e-13)
    # Next to a zero of S, its terms cancel, so their rounding is a share of its typical size.
    exact = expansion.shape(*k)
    np.testing.assert_allclose(s, exact, rtol=1e-10, atol=1e-11 * np.median(np.abs(exact)))
    spoilt = np.isnan(np.fromfile(tmp_path / "spoilt.bin"))
    np.testing.assert_array_equal(spoilt, k.max(axis=0) < knots[1])


def test_k_outside_the_range_gives_nan(probe, tmp_path, small):
    bad = [0.1 * (1 - 2e-9), 0.2 * (1 + 2e-9), 0.0, -0.15, 1e300, np.inf, -np.inf, np.nan]
    for side in range(3):
        k = np.full((3, len(bad)), 0.15)
        k[side] = bad
        *_, q, s = evaluated(probe, tmp_path / "good.txt", k, 2)
        assert np.isnan(s).all()
        assert (np.isnan(q) == (side == 0)).all()


@pytest.mark.parametrize(("version", "size"), [(1, 5), (3, 8)])
def test_stored_exports_still_load(probe, tmp_path, version, size):
    folder, k = Path(__file__).parents[1] / "data" / f"format{version}", [[0.1], [0.08], [0.06]]
    (tmp_path / "old.txt").write_bytes((folder / "expansion.txt").read_bytes())
    found = evaluated(probe, tmp_path / "old.txt", k, size)[-1]
    np.testing.assert_allclose(found, pm.load(folder / "expansion.npz").shape(*k), rtol=1e-10)


def test_the_reader_gives_the_expansions_own_error_or_none(probe, tmp_path, dbi):
    expansion = dbi.expand(size=8)
    expansion.export(tmp_path / "new.txt")
    old = Path(__file__).parents[1] / "data" / "format1" / "expansion.txt"
    (tmp_path / "old.txt").write_bytes(old.read_bytes())
    evaluated(probe, tmp_path / "new.txt", [[0.1]] * 3, 8)
    errors = [expansion.error, expansion.fnl_error]
    assert np.fromfile(tmp_path / "error.bin") == pytest.approx(errors, rel=1e-3)
    evaluated(probe, tmp_path / "old.txt", [[0.1]] * 3, 5)
    assert np.isnan(np.fromfile(tmp_path / "error.bin")).tolist() == [True, True]
    text = (tmp_path / "new.txt").read_text()
    assert text.startswith("pyprimodal-expansion 1\n")
    assert '"error"' not in text


def test_a_cut_anywhere_is_truncation(probe, tmp_path, small):
    answers = loaded(probe, tmp_path, [small[:length] for length in range(len(small))])
    assert {stat for stat, _ in answers} == {TRUNCATED}


def test_a_lost_or_doubled_line_is_damage(probe, tmp_path, small):
    lines = [line for line in small.splitlines(keepends=True) if not line.startswith("#")]
    places = range(len(lines) - 1)
    texts = ["".join(lines[:i] + [lines[i]] * n + lines[i + 1 :]) for i in places for n in (0, 2)]
    assert {stat for stat, _ in loaded(probe, tmp_path, texts)} == {DAMAGED}


def test_faults_are_named(probe, tmp_path, small):
    def changed(pattern, new):
        return re.sub(pattern, new, small, count=1)

    words = ["NaN", "Inf", "1e999", "1,5", "2*3", "/", ".", "1e", "1.2.3", "1" + "0" * 70 + "e-70"]
    line = f"line {small.splitlines().index('alpha') + 2} has"
    cases = [
        (None, UNREADABLE, "No such file"),
        (changed("expansion 1", "expansion 2"), NEWER, "format version 2"),
        ("pyprimodal-expansion 12\nanything else", NEWER, "format version 12"),
        (changed("expansion 1", "expansion 0"), DAMAGED, "positive integer"),
        (b"PK\x03\x04\xff\x00", DAMAGED, "pyprimodal export"),
        (small.encode("utf-16"), DAMAGED, "ASCII"),
        (small + "\n" + small, DAMAGED, "nothing after 'end'"),
        (changed("\nsize 2", "\nsize 1"), DAMAGED, "in place of 'alpha'"),
        (changed("\nsize 2", "\nsize 3"), DAMAGED, "has 'alpha'"),
        (changed("\nsize 2", "\nsize -2"), DAMAGED, "positive integer"),
        (changed("\nsize 2", "\nsize 99999999999"), DAMAGED, "positive integer"),
        *[
            (changed(rf"\n{name} \d+", f"\n{name} 2147483647"), DAMAGED, "more numbers")
            for name in ("size", "panels", "terms")
        ],
        (changed("\nk_max 2", "\nk_max 3"), DAMAGED, "edges"),
        (changed(r"(edges\n.*\n)1", r"\g<1>9"), DAMAGED, "edges"),
        (changed("series\n.*", "series\nnan"), DAMAGED, "finite number"),
        (changed("alpha\n.*", "alpha\n\x00é"), DAMAGED, "'???'"),
        *[(changed("alpha\n.*", f"alpha\n{word}"), DAMAGED, line) for word in words],
    ]
    answers = loaded(probe, tmp_path, [content for content, _, _ in cases])
    for (_, expected, phrase), (stat, message) in zip(cases, answers, strict=True):
        assert stat == expected, message
        assert phrase in message
    assert run(probe, input=f"{tmp_path}\n").stdout.startswith(f"{UNREADABLE} T")


def test_an_editors_changes_are_harmless(example, tmp_path, small):
    expected = run(example, tmp_path / "good.txt").stdout
    for text in (
        small.replace("\n", "\r\n") + "\r\n",
        small.replace("\n", " \t\n\n  ") + "\n# mine\n",
        "\ufeff" + small,
    ):
        (tmp_path / "edited.txt").write_bytes(text.encode())
        assert run(example, tmp_path / "edited.txt").stdout == expected


def test_a_failed_export_keeps_the_old_file(tmp_path, small, dbi, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    expansion = dbi.expand(size=5)
    with pytest.raises(pm.InputError, match="Unknown format 'csv'"):
        expansion.export(tmp_path / "good.txt", format="csv")
    monkeypatch.setattr(export, "_section", full_disk)
    with pytest.raises(pm.FileError, match="No space"):
        expansion.export(tmp_path / "good.txt")
    assert [path.read_text() for path in tmp_path.iterdir()] == [small]


def test_the_command_exports(example, tmp_path, dbi, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dbi.save("dbi.npz")
    saved = dbi.expand("log", 12)
    saved.save("alpha.npz")
    for words, expansion in [
        (["dbi.npz", "--format", "fortran"], dbi.expand()),
        (["dbi.npz", "--basis", "spline", "--tol", "1e-4"], dbi.expand(tol=1e-4)),
        (["alpha.npz"], saved),
        (["alpha.npz", "--size", "8"], saved.truncate(8)),
    ]:
        assert main(["export", *words, "-o", "out.txt"]) == 0
        assert f"{expansion.error:.1e} rms" in capsys.readouterr().out
        assert '# "scenario": ' in Path("out.txt").read_text()
        check_example(example, "out.txt", expansion)
    assert main(["export", "--reader", "my/code"]) == 0
    assert Path("my/code/primodal.f90").read_bytes() == READER.read_bytes()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Give a result"),
        (["-o", "out.txt", "--reader", "."], "Give a result"),
        (["dbi.npz"], "-o FILE.txt"),
        (["absent.npz", "-o", "out.txt"], "No such file"),
        (["dbi.npz", "-o", "dbi.npz"], "would replace"),
        (["dbi.npz", "-o", "no/folder.txt"], "Cannot write"),
        (["--reader", ".", "--size", "8"], "--size goes with a result"),
        (["--reader", ".", "--tol", "1e-3"], "--tol goes with a result"),
        (["dbi.npz", "-o", "out.txt", "--tol", "1e-3", "--format", "class"], "--tol is for an"),
        (["absent.npz", "-o", "out.txt", "--tol", "0"], "between 0 and 1"),
        (["absent.npz", "-o", "out.txt", "--basis", "Spline", "--size", "5"], "from 6"),
        (["--reader", "dbi.npz"], "Cannot make the folder"),
    ],
)
def test_the_command_explains_mistakes(tmp_path, dbi, capsys, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    dbi.save("dbi.npz")
    assert main(["export", *words]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["dbi.npz"]


def flags_in(pc_file):
    """What `pkg-config --cflags --libs` would print."""
    text = pc_file.read_text()
    for name, value in reversed(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE)):
        text = text.replace(f"${{{name}}}", value)
    return [shlex.split(re.search(f"{key}:(.*)", text)[1]) for key in ("Cflags", "Libs")]


def test_meson_installs_a_library(tmp_path, dbi):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if not all(shutil.which(tool, path=path) for tool in ("meson", "ninja")):
        pytest.skip("meson and ninja are not installed")
    prefix, build = tmp_path / "prefix", tmp_path / "build"
    pc_file = prefix / "lib/pkgconfig/primodal.pc"
    env = {**os.environ, "PATH": path, "PKG_CONFIG_PATH": str(pc_file.parent), "FC": "gfortran"}
    options = ["-Dreader=true", "-Dpython=false", f"--prefix={prefix}", "--libdir=lib"]
    # A Python that does not exist shows that none is looked for.
    (tmp_path / "machine.ini").write_text("[binaries]\npython = 'no-such-python'\n")
    run("meson", "setup", build, ROOT, *options, "--native-file", tmp_path / "machine.ini", env=env)
    run("meson", "install", "-C", build, env=env)
    installed = {file.name for file in prefix.rglob("*") if file.is_file()}
    assert installed == {"libprimodal.a", "primodal.mod", "primodal.pc"}
    assert f"Version: {pm.__version__}" in pc_file.read_text()

    cflags, libs = flags_in(pc_file)
    flags = [*cflags, *libs]
    if shutil.which("pkg-config"):
        printed = run("pkg-config", "--cflags", "--libs", "primodal", env=env).stdout
        assert shlex.split(printed) == flags
    expansion = dbi.expand()
    expansion.export(tmp_path / "dbi.txt")
    for program in (compiled(tmp_path, *STRICT, EXAMPLE, *flags), build / "fortran/reader/example"):
        check_example(program, tmp_path / "dbi.txt", expansion)
