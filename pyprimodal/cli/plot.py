"""`pyprimodal plot`."""

import argparse
from pathlib import Path
from typing import Any

from .. import plot
from ..errors import InputError, one_of
from ..plot import curves, history
from ..plot.canvas import LABELS, add_name, new_axes
from ..result.result import Result
from ..scenario.file import example_names
from ..support.archive import kind_of
from . import arguments
from .output import picture

_OPTIONS = {  # that each kind takes
    "slice": ("quantity", "log"),
    "residual": (*arguments.BASIS_OPTIONS, "tol", "log"),
    "tetrapyd": ("quantity",),
    "limits": ("quantity", "label"),
    "convergence": (*arguments.BASIS_OPTIONS, "label"),
    "power": ("label",),
    "background": ("label",),
    "path": ("label",),
    "scan": ("quantity", "against", "label"),
}
_BAR_WIDTH = 0.8  # inches that a figure gains for each colour bar of a scan after the first
_LAYOUTS: dict[str, dict[str, Any]] = {  # of the kinds that need more than one flat panel
    "residual": {"columns": 2},
    "tetrapyd": {"solid": True},
    "background": {"rows": len(history.QUANTITIES)},
    "path": {"columns": 3},
}


def add_verbs(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = arguments.new_verb(
        verbs, "plot", _plot, json=False, help="draw a picture of a result or a scan"
    )
    arguments.add_source(parser)
    parser.add_argument(
        "others", nargs="*", default=[], metavar="MORE", help="further ones, for the same axes"
    )
    parser.add_argument(
        "--label", action="append", help="a name for the legend; give one for each source, in order"
    )
    parser.add_argument(
        "--kind",
        type=str.lower,
        choices=_OPTIONS,
        help="(default slice, or scan for a scan's folder)",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .png, .pdf or .svg (default RESULT_KIND.png)"
    )
    parser.add_argument(
        "--quantity", help="shape or fnl; for a scan, a column (default fnl_equilateral)"
    )
    parser.add_argument(
        "--against", action="append", metavar="NAME", help="a scan's column for an axis; up to two"
    )
    parser.add_argument(
        "--log", action=argparse.BooleanOptionalAction, help="logarithmic axes for a slice"
    )
    arguments.add_basis(parser)
    arguments.add_expansion_tol(parser, "--tol")


def _plot(options: argparse.Namespace) -> None:
    places = [options.source, *options.others]
    if "" in places:
        raise InputError("A source is empty. Is a shell variable unset?")
    # An example comes before a folder of its name, which ./NAME then gives.
    is_scan = kind_of(options.source) == "scan" and options.source not in example_names()
    kind = options.kind = options.kind or ("scan" if is_scan else "slice")
    names = [Path(x).resolve().name if kind == "scan" else Path(x).stem for x in places]
    with picture(options.output or f"{'_'.join(names)}_{kind}.png", *places) as figure:
        given = _given(options)
        labels = _labels(given.pop("label", None), kind, places, names)
        if kind == "scan":
            arguments.refuse_changes(options.set, f"{options.source} is computed already")
        sources: list[Any] = [
            place if kind == "scan" else arguments.named_source(options, place) for place in places
        ]
        # Defaults that depend on the source must suit them all.
        if kind == "background":
            given["quantities"] = history.default_quantities(sources)
        if kind == "limits" and not all(isinstance(source, Result) for source in sources):
            given.setdefault("quantity", "shape")
        panels = new_axes(figure, **_LAYOUTS.get(kind, {}))
        for source, label in zip(sources, labels, strict=True):
            if kind == "residual":
                _draw_residual(source, options, *panels)
            else:
                getattr(plot, kind)(source, ax=panels, **given, **label)
        if kind == "scan":
            figure.set_figwidth(figure.get_figwidth() + _BAR_WIDTH * len(figure.axes[2:]))
        if len(places) == 1:
            add_name(figure, names[0])


def _labels(
    typed: list[str] | None, kind: str, places: list[str], names: list[str]
) -> list[dict[str, str]]:
    """The argument that names each source in the legend. One alone needs none."""
    if len(places) == 1 and typed is None:
        return [{}]
    if "label" not in _OPTIONS[kind]:
        kinds = ", ".join(kind for kind, taken in _OPTIONS.items() if "label" in taken)
        raise InputError(f"A {kind} shows one source. For several, choose a --kind from: {kinds}.")
    if typed is None:
        typed = [x.replace("$", r"\$") for x in (names if len({*names}) == len(names) else places)]
    if len(typed) != len(places):
        raise InputError(f"Give one --label for each source: {len(places)}, not {len(typed)}.")
    return [{"label": label} for label in typed]


def _given(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of the function that draws, from the options that this kind takes."""
    given = arguments.given_options(options, ("quantity", "against", "log", "label"))
    given |= arguments.basis_options(options)
    for name in given:
        if name not in _OPTIONS[options.kind]:
            kinds = " or ".join(kind for kind, taken in _OPTIONS.items() if name in taken)
            raise InputError(f"--{name} goes with --kind {kinds}, not with {options.kind}.")
    if "quantity" in given and options.kind != "scan":
        one_of("quantity", given["quantity"], LABELS)
    if options.kind == "convergence":  # Here --size is the largest size to try.
        most = given.pop("size", curves.SIZES[-1])
        given["sizes"] = [n for n in (*curves.SIZES, 80, 100, 130, 160) if n < most] + [most]
        given["bases"] = given.pop("basis", curves.BASES)
    return given


def _draw_residual(source: Any, options: argparse.Namespace, left: Any, right: Any) -> None:
    expansion = arguments.chosen_expansion(source, options)
    if expansion is source:
        raise InputError(
            "A saved expansion has no residual against itself. "
            "Give the result, or a smaller --size or another --basis."
        )
    plot.slice(source, log=options.log, ax=left)
    plot.residual(expansion, source, log=options.log, ax=right)
    basis = expansion.basis
    right.set_title(f"residual in {basis.name}, size {basis.size}", fontsize="small")
