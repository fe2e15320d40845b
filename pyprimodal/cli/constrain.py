"""`pyprimodal constrain`."""

import argparse
from pathlib import Path
from typing import Any

from .. import plot
from ..cmb.binned import WHERE_FROM, BinnedShape
from ..cmb.binned_prediction import TEMPLATES
from ..errors import FileError, InputError
from ..plot.canvas import require_matplotlib
from ..plot.measured import new_pair
from ..shapes.shape import Shape
from ..support.archive import require_writable
from . import arguments
from .output import add_json
from .plot import picture_format, write_picture

_NUMBERS = (
    "amplitude",
    "sigma",
    "fnl",
    "fnl_sigma",
    "model_fnl",
    "log_likelihood",
    "scale_dependence",
    "averaged_amplitude",
    "averaged_sigma",
)


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = verbs.add_parser(
        "constrain", help="fit a model to the shape that Planck measured", epilog=WHERE_FROM
    )
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a saved .npz file, a scenario or example to compute, or " + ", ".join(TEMPLATES),
    )
    arguments.add_changes(parser)
    parser.add_argument("--data", metavar="FILE", help="the measurement, binned_shape_data.npz")
    parser.add_argument(
        "-o",
        "--plot",
        metavar="FILE",
        help="also draw the model over the data, in a .png, .pdf or .svg",
    )
    add_json(parser)
    parser.set_defaults(verb=_constrain)


def _constrain(options: argparse.Namespace) -> dict[str, Any]:
    if options.data is None:
        raise InputError(f"The measurement is missing: add --data FILE. {WHERE_FROM}")
    if options.plot:
        picture_format(options.plot)
        for source in (options.model, options.data):
            arguments.require_different(options.plot, source)
        require_writable(options.plot)
        require_matplotlib()
    data = BinnedShape(options.data)
    found = data.constrain(_named_model(options.model, options.set))
    print(found)
    if options.plot:
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        plot.constraint(data, found, ax=new_pair(figure))
        figure.suptitle(Path(options.model).stem, parse_math=False)
        write_picture(figure, options.plot)
    return {**{name: getattr(found, name) for name in _NUMBERS}, "bins": found.used.sum()}


def _named_model(name: str, changes: list[str]) -> Shape | str:
    """A file comes before a template of the same name, as it does before an example."""
    if Path(name).is_file() or not name.isidentifier():
        return arguments.named_source(name, changes)
    if name.lower() in TEMPLATES:
        arguments.refuse_changes(changes, f"{name} is a template")
        return name
    try:
        return arguments.named_source(name, changes)
    except FileError as error:
        raise FileError(f"{error} The templates are: {', '.join(TEMPLATES)}.") from None
