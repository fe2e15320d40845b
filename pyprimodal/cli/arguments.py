"""The arguments that several verbs share: a scenario or a source, a range of k, and a basis."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from ..errors import FileError, InputError, checked_index, one_of, whole_number
from ..inflation.single.vertices import HAMILTONIANS
from ..result.result import METHODS, Result, compute
from ..scenario.changes import with_changes
from ..scenario.definition import DEFAULT_TOLERANCE, Scenario, named_scenario, result_tol
from ..scenario.file import example_names
from ..shapes.basis import BASES, MAX_SIZE, SPLINE, resized
from ..shapes.factorisation import checked_error
from ..shapes.families import FAMILIES
from ..shapes.shape import Expansion
from ..shapes.splines import DEGREE
from ..support.archive import kind_of, refuse_other_kinds

BASIS_OPTIONS = ("basis", "size", "ns", "fit")
RANGE_OPTIONS = ("k_min", "k_max")
_SOURCES = ("result", "expansion", "scenario")


def new_verb(
    verbs: Any, name: str, run: Callable[[argparse.Namespace], Any], *, json: bool, **texts: str
) -> argparse.ArgumentParser:
    """A verb's parser. With --json, what `run` prints is dropped, and what it returns is shown."""
    parser: argparse.ArgumentParser = verbs.add_parser(name, **texts)
    # Any verb can be asked for these, whether it offers them or not.
    shared = dict.fromkeys((*BASIS_OPTIONS, "expansion_tol", "source", "projection"))
    parser.set_defaults(verb=run, json=False, **shared)
    if json:
        parser.add_argument(
            "--json", action="store_true", help="print one JSON object, and no text"
        )
    return parser


def require_filled(options: argparse.Namespace) -> None:
    """Refuse empty text, which would pass for an option that was left out."""
    for name, value in vars(options).items():
        if value == "":
            raise InputError(f"The argument '{name}' is empty. Is a shell variable unset?")


def given_options(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that were typed."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """A scenario, and how to compute it."""
    parser.add_argument("scenario", help="a TOML file, or one of: " + ", ".join(example_names()))
    parser.add_argument(
        "--tol", type=float, default=DEFAULT_TOLERANCE, help="of a result (default 1e-5)"
    )
    parser.add_argument("--hamiltonian", choices=["auto", *HAMILTONIANS], default="auto")
    parser.add_argument("--method", choices=METHODS, default="window")
    add_changes(parser)


def add_changes(parser: argparse.ArgumentParser) -> None:
    """Changes to a scenario."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter or setting of the scenario another value; may be repeated",
    )


def changed_scenario(name: str, changes: Sequence[str]) -> Scenario:
    """A scenario in a file, or an example, with what `add_changes` asks for."""
    try:
        scenario = named_scenario(name)
    except InputError as error:
        if not changes:
            raise
        raise InputError(f"{error} Mend the file itself: it is read before --set.") from None
    try:
        return with_changes(scenario, changes) if changes else scenario
    except InputError as error:
        raise InputError(f"--set: {error}") from None


def refuse_changes(changes: Sequence[str], why: str) -> None:
    """Refuse `--set` for something that is no scenario."""
    if changes:
        raise InputError(f"--set changes a scenario, but {why}. Give a scenario's file or name.")


def compute_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `compute` that `add_scenario` offers."""
    return {name: getattr(options, name) for name in ("tol", "hamiltonian", "method")}


def add_source(parser: argparse.ArgumentParser, **how: str) -> None:
    """A bispectrum to start from."""
    meaning = "a saved .npz file, or a scenario or example to compute"
    settings: dict[str, Any] = {"metavar": "RESULT", "help": meaning, **how}
    parser.add_argument("source", **settings)
    add_changes(parser)


def named_source(options: argparse.Namespace, name: str | None = None) -> Result | Expansion:
    """What a saved file holds, or a scenario's result, which is close enough for an expansion."""
    name, changes = name or options.source, options.set
    path = Path(name)
    is_word = name.isidentifier() and not path.is_file()
    if not (is_word and name in example_names()):
        refuse_other_kinds(name, "a result, an expansion or a scenario", *_SOURCES)
    if path.suffix.lower() == ".toml" or is_word or kind_of(name) == "scenario":
        tol = result_tol(DEFAULT_TOLERANCE, options.expansion_tol)
        return compute(changed_scenario(name, changes), tol=tol)
    from ..storage import load  # which brings in the CMB, as `run` need not

    stored = load(name)
    refuse_changes(changes, f"{name} is computed already")
    if not isinstance(stored, Result | Expansion):
        raise FileError(f"{name} holds no result or expansion. Give a saved result.")
    return stored


def add_range(parser: argparse.ArgumentParser) -> None:
    """The ends of the range of k."""
    parser.add_argument("--k-min", type=float, help="the shortest side (default: the source's)")
    parser.add_argument("--k-max", type=float, help="the longest side (default: the source's)")


def narrowed_source(source: Result | Expansion, options: argparse.Namespace) -> Result | Expansion:
    """The part of a bispectrum that `add_range` asks for."""
    if not (ends := given_options(options, RANGE_OPTIONS)):
        return source
    if isinstance(source, Result):
        return source.narrowed(**ends)
    k_range = ends.get("k_min", source.k_min), ends.get("k_max", source.k_max)
    if k_range[0] < source.k_min or k_range[1] > source.k_max:
        raise InputError(
            f"--k-min and --k-max must lie within the expansion's range "
            f"[{source.k_min:.17g}, {source.k_max:.17g}]."
        )
    return source.expand(resized(source.basis, source.basis.size, k_range))


def add_expansion_tol(parser: argparse.ArgumentParser, *other_flags: str) -> None:
    """The tolerance of an expansion. It may be called --tol where no result's is."""
    parser.add_argument(
        *other_flags,
        "--expansion-tol",
        dest="expansion_tol",
        type=float,
        metavar="TOL",
        help="a bound on the expansion's error and fnl_error; alone, it chooses splines to meet it",
    )


def add_basis(parser: argparse.ArgumentParser) -> None:
    """The basis to expand in."""
    parser.add_argument("--basis", help=", ".join(BASES) + " (default P01ns)")
    parser.add_argument("--size", type=int, help="of the basis (default 30; splines meet 1e-3)")
    parser.add_argument("--ns", type=float, help="of the basis (default: the model's own)")
    parser.add_argument("--fit", choices=["cube", "tetrapyd"], help="where to fit (default cube)")


def require_basis(options: argparse.Namespace) -> None:
    """Refuse a --basis, --size, --ns or tolerance that no basis could have."""
    name, size, ns = options.basis, options.size, options.ns
    if name is not None:
        name = options.basis = one_of("basis", name, BASES)
    if options.expansion_tol is not None:
        checked_error(options.expansion_tol)
        name = name or SPLINE
    if ns is not None:
        checked_index("ns", ns)
    if size is not None:
        # These two bring a basis of their own.
        files = filter(None, (options.source, options.projection))
        if name is None and not {"expansion", "projection"} & set(map(kind_of, files)):
            name = "P01ns"
        least = 1 + (DEGREE if name == SPLINE else len(FAMILIES[name].powers) if name else 0)
        whole_number("The size of the basis", size, least, MAX_SIZE)


def basis_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `expand` that were typed."""
    tol = options.expansion_tol
    return given_options(options, BASIS_OPTIONS) | ({} if tol is None else {"tol": tol})


def chosen_expansion(source: Result | Expansion, options: argparse.Namespace) -> Expansion:
    """The expansion that `add_basis` asks for. A saved one stays as it is unless asked."""
    given = basis_options(options)
    wants_splines = given.get("basis", SPLINE if "tol" in given else None) == SPLINE
    if wants_splines or not isinstance(source, Expansion):
        return source.expand(**given)
    if not given:
        return source
    if given.keys() == {"size"}:
        return source.truncate(given["size"])
    return source.expand(**{"basis": source.basis.name, "size": source.basis.size, **given})
