"""`pyprimodal plot`."""

import argparse
from pathlib import Path
from typing import Any

from .. import plot
from ..errors import InputError, one_of
from ..plot import history, sizes
from ..plot import history as field_space
from ..plot.canvas import LABELS, PANEL, add_name, as_result, new_axes, require_matplotlib
from ..result.result import Result
from ..scenario.file import example_names
from ..shapes.shape import Expansion
from ..support.archive import kind_of, replacing, require_writable
from . import arguments

_FORMATS = ("png", "pdf", "svg")
_OPTIONS = {  # that each kind takes
    "slice": ("quantity", "log"),
    "residual": (*arguments.BASIS_OPTIONS, "tol", "log"),
    "tetrapyd": ("quantity",),
    "limits": ("quantity",),
    "convergence": arguments.BASIS_OPTIONS,
    "power": (),
    "background": (),
    "path": (),
    "scan": ("quantity", "against"),
}


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = verbs.add_parser("plot", help="draw a picture of a result or a scan")
    arguments.add_source(parser)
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
    parser.set_defaults(verb=_plot)


def _plot(options: argparse.Namespace) -> None:
    # An example comes before a folder of its name, which ./NAME then gives.
    is_scan = kind_of(options.source) == "scan" and options.source not in example_names()
    options.kind = options.kind or ("scan" if is_scan else "slice")
    place = Path(options.source)
    name = place.resolve().name if options.kind == "scan" else place.stem
    output = options.output or f"{name}_{options.kind}.png"
    picture_format(output)
    arguments.require_different(output, options.source)
    given = _given(options)
    require_writable(output)
    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")  # unlike pyplot, this never looks for a display
    if options.kind == "scan":
        arguments.refuse_changes(options.set, f"{options.source} is computed already")
        plot.scan(options.source, ax=new_axes(figure)[0], **given)
    else:
        _draw(figure, options, given)
    add_name(figure, name)
    write_picture(figure, output)


def _draw(figure: Any, options: argparse.Namespace, given: dict[str, Any]) -> None:
    source = arguments.named_source(options.source, options.set, options.expansion_tol)
    if options.kind == "residual":
        _draw_residual(figure, source, options)
    elif options.kind == "convergence":
        _draw_convergence(figure, source, given)
    elif options.kind == "path":
        plot.path(as_result(source, "the background"), ax=field_space.new_row(figure))
    else:
        count = len(history.QUANTITIES) if options.kind == "background" else 1
        axes = new_axes(figure, count, solid=options.kind == "tetrapyd")
        getattr(plot, options.kind)(source, ax=axes, **given)


def picture_format(output: str) -> str:
    """The format that a picture's name asks for."""
    suffix = Path(output).suffix.lower()[1:]
    if suffix not in _FORMATS:
        raise InputError(f"The picture's name must end in .png, .pdf or .svg, unlike {output}.")
    return suffix


def write_picture(figure: Any, output: str) -> None:
    """Save a figure whole or not at all, and say so."""
    with replacing(output) as stream:
        figure.savefig(stream, format=picture_format(output), dpi=300)
    print(f"{'written':<18}{output}")


def _given(options: argparse.Namespace) -> dict[str, Any]:
    """The options that were typed, if this kind of picture takes them."""
    given = arguments.given_options(options, ("quantity", "against", "log"))
    given |= arguments.basis_options(options)
    for name in given:
        if name not in _OPTIONS[options.kind]:
            kinds = " or ".join(kind for kind, taken in _OPTIONS.items() if name in taken)
            raise InputError(f"--{name} goes with --kind {kinds}, not with {options.kind}.")
    if "quantity" in given and options.kind != "scan":
        one_of("quantity", given["quantity"], LABELS)
    return given


def _draw_residual(figure: Any, source: Result | Expansion, options: argparse.Namespace) -> None:
    expansion = arguments.chosen_expansion(source, options)
    if expansion is source:
        raise InputError(
            "A saved expansion has no residual against itself. "
            "Give the result, or a smaller --size or another --basis."
        )
    figure.set_size_inches(2 * PANEL[0], PANEL[1])
    left, right = figure.subplots(1, 2)
    plot.slice(source, log=options.log, ax=left)
    plot.residual(expansion, source, log=options.log, ax=right)
    basis = expansion.basis
    right.set_title(f"residual in {basis.name}, size {basis.size}", fontsize="small")


def _draw_convergence(figure: Any, source: Result | Expansion, given: dict[str, Any]) -> None:
    """Here --size is the largest size to try."""
    most = given.pop("size", sizes.SIZES[-1])
    tried = [size for size in (*sizes.SIZES, 80, 100, 130, 160) if size < most] + [most]
    bases = given.pop("basis", sizes.BASES)
    plot.convergence(source, bases, tried, ax=new_axes(figure)[0], **given)
