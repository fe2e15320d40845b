"""`pyprimodal plot`."""

import argparse
from pathlib import Path
from typing import Any

from .. import plot
from ..errors import InputError
from ..modal.expansion import Expansion
from ..plot import field_space, history, sizes
from ..plot.canvas import PANEL, new_axes, require_matplotlib
from ..plot.sources import LABELS, as_result
from ..result import Result
from ..support.archive import replacing
from . import arguments

_FORMATS = ("png", "pdf", "svg")
_OPTIONS = {  # that each kind takes
    "slice": ("quantity", "log"),
    "residual": (*arguments.BASIS_OPTIONS, "log"),
    "tetrapyd": ("quantity",),
    "limits": ("quantity",),
    "convergence": arguments.BASIS_OPTIONS,
    "power": (),
    "background": (),
    "path": (),
}


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = verbs.add_parser("plot", help="draw a picture of a result")
    arguments.add_source(parser)
    parser.add_argument(
        "--kind", type=str.lower, choices=_OPTIONS, default="slice", help="(default slice)"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .png, .pdf or .svg (default RESULT_KIND.png)"
    )
    parser.add_argument("--quantity", type=str.lower, choices=LABELS, help="S or the reduced fnl")
    parser.add_argument(
        "--log", action=argparse.BooleanOptionalAction, help="logarithmic axes for a slice"
    )
    arguments.add_basis(parser)
    parser.set_defaults(verb=_plot)


def _plot(options: argparse.Namespace) -> None:
    output = options.output or f"{Path(options.source).stem}_{options.kind}.png"
    picture_format(output)
    arguments.require_different(output, options.source)
    given = _given(options)
    require_matplotlib()
    from matplotlib.figure import Figure

    source = arguments.named_source(options.source, options.set)
    figure = Figure(layout="constrained")  # unlike pyplot, this never looks for a display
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
    write_picture(figure, output)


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
    given = arguments.given_options(options, ("quantity", "log", *arguments.BASIS_OPTIONS))
    for name in given:
        if name not in _OPTIONS[options.kind]:
            kinds = " or ".join(kind for kind, taken in _OPTIONS.items() if name in taken)
            raise InputError(f"--{name} goes with --kind {kinds}, not with {options.kind}.")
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
    left.set_title("shape", fontsize="medium")
    basis = expansion.basis
    right.set_title(f"residual in {basis.name}, size {basis.size}", fontsize="medium")


def _draw_convergence(figure: Any, source: Result | Expansion, given: dict[str, Any]) -> None:
    """Here --size is the largest size to try."""
    most = given.pop("size", sizes.SIZES[-1])
    tried = [size for size in (*sizes.SIZES, 80, 100, 130, 160) if size < most] + [most]
    bases = given.pop("basis", sizes.BASES)
    plot.convergence(source, bases, tried, ax=new_axes(figure)[0], **given)
