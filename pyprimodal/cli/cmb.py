"""`pyprimodal cmb` and `pyprimodal constrain`: what the CMB would show, and what it has shown."""

import argparse
import dataclasses
import os
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from .. import cmb, plot
from ..cmb.binned import WHERE_FROM, BinnedShape
from ..cmb.form import require_preparable
from ..cmb.projection import TEMPLATES
from ..cmb.shapes import splines_for
from ..cmb.transfer import MAX_MULTIPOLE
from ..errors import FileError, InputError, whole_number
from ..plot.canvas import new_axes
from ..shapes.basis import DEFAULT_SIZE, Basis, checked_size
from ..shapes.shape import Shape
from ..storage import load
from ..support.archive import as_path, refuse_other_kinds, require_writable
from . import arguments
from .output import picture, require_output

_EXPERIMENTS = {"planck": cmb.PLANCK, "ideal": cmb.IDEAL}
_CHANGES = ("l_max", "beam", "noise", "polarisation_noise", "sky_fraction", "fields")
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


def add_verbs(verbs: Any) -> None:
    """Add these verbs' parsers."""
    parser = arguments.new_verb(
        verbs, "cmb", _forecast, json=True, help="forecast what the CMB would show of a result"
    )
    arguments.add_source(parser)
    parser.add_argument("--experiment", type=str.lower, choices=_EXPERIMENTS, default="planck")
    parser.add_argument("--l-max", "--lmax", type=int, help="the highest multipole (default 2000)")
    parser.add_argument("--beam", type=float, help="its full width, in arcmin")
    parser.add_argument("--noise", type=float, help="of T, in muK arcmin")
    parser.add_argument("--polarisation-noise", type=float, help="of E (default sqrt(2) --noise)")
    parser.add_argument("--sky-fraction", type=float)
    parser.add_argument("--fields", help="TE (the default), T or E")
    parser.add_argument("--size", type=int, help="of the basis (default: what the shape needs)")
    parser.add_argument(
        "--projection",
        metavar="FILE.npz",
        help="the slow, one-off step: read from this file, or else saved in it for next time",
    )
    parser.add_argument(
        "--prepare",
        action="store_true",
        help="spend a few minutes to make later forecasts for this experiment fast, and keep "
        "that in the --projection file",
    )

    parser = arguments.new_verb(
        verbs,
        "constrain",
        _constrain,
        json=True,
        help="fit a model to the shape that Planck measured",
        epilog=WHERE_FROM,
    )
    meaning = "a saved .npz file, a scenario or example to compute, or " + ", ".join(TEMPLATES)
    arguments.add_source(parser, metavar="MODEL", help=meaning)
    parser.add_argument("--data", metavar="FILE", help="the measurement, binned_shape_data.npz")
    parser.add_argument(
        "-o",
        "--plot",
        metavar="FILE",
        help="also draw the model over the data, in a .png, .pdf or .svg",
    )


def _forecast(options: argparse.Namespace) -> dict[str, Any]:
    changes = arguments.given_options(options, _CHANGES)
    if "noise" in changes:
        changes.setdefault("polarisation_noise", None)
    experiment = dataclasses.replace(_EXPERIMENTS[options.experiment], **changes)
    if options.prepare and not options.projection:
        raise InputError("--prepare needs --projection FILE.npz, in which to keep its work.")
    whole_number("l_max", experiment.l_max, 4, MAX_MULTIPOLE)
    stored = _stored_projection(experiment, options)
    if options.prepare and not (stored and stored._form_for(experiment)):
        require_preparable(options.size or 0)
        require_writable(options.projection)
    source = arguments.named_source(options)
    projection = stored or _new_projection(source, experiment.l_max, options)
    if options.prepare and not projection._form_for(experiment):
        projection.prepare(experiment, progress=True)
        projection.save(options.projection)
    seen = cmb.forecast(source, projection, experiment)
    print(
        f"{' and '.join(experiment.fields)} up to l = {experiment.l_max}, with a beam of "
        f"{experiment.beam:g} arcmin, noise of {experiment.noise:g} muK arcmin in T, and "
        f"{experiment.sky_fraction:.0%} of the sky\n{seen}"
    )
    return {"experiment": dataclasses.asdict(experiment), **dataclasses.asdict(seen)}


def _stored_projection(
    experiment: cmb.Experiment, options: argparse.Namespace
) -> cmb.Projection | None:
    """What --projection holds. If it is a new name, that is checked."""
    path = options.projection
    if path and os.path.exists(as_path(path)):  # noqa: PTH110 (unlike Path.exists, this never raises)
        refuse_other_kinds(path, "a projection", "projection")
        stored = load(path)
        if not isinstance(stored, cmb.Projection):
            raise FileError(f"{path} holds no projection. Give --projection a new file name.")
        if options.size not in (None, stored.basis.size):
            raise InputError(f"{path} has size {stored.basis.size}. Give a new file name.")
        stored._require_serves(experiment)
        return stored
    if path:
        require_output(path, ".npz")
    return None


def _new_projection(source: Shape, l_max: int, options: argparse.Namespace) -> cmb.Projection:
    path = options.projection
    size = None if options.size is None else checked_size("P01ns", options.size)
    if size and size < DEFAULT_SIZE:  # So few splines hold nothing; a projection refines this one.
        basis = Basis("P01ns", size, source.k_min, source.k_max, ns=1.0)
    else:
        basis = splines_for(source, l_max, True, size)
    if not path:
        print("Tip: --projection FILE.npz keeps this step for other models.", file=sys.stderr)
    projection = cmb.Projection(basis, l_max=l_max, progress=True)
    if path:
        projection.save(path)
    return projection


def _constrain(options: argparse.Namespace) -> dict[str, Any]:
    if options.data is None:
        raise InputError(f"The measurement is missing: add --data FILE. {WHERE_FROM}")
    drawing = picture(options.plot, options.source, options.data) if options.plot else nullcontext()
    with drawing as figure:
        data = BinnedShape(options.data)
        found = data.constrain(_named_model(options))
        print(found)
        if figure:
            plot.constraint(data, found, ax=new_axes(figure, columns=2))
            figure.suptitle(Path(options.source).stem, parse_math=False)
    return {name: getattr(found, name) for name in _NUMBERS} | {"bins": found.used.sum()}


def _named_model(options: argparse.Namespace) -> Shape | str:
    """A file comes before a template of the same name, as it does before an example."""
    name = options.source
    is_word = name.isidentifier() and not Path(name).is_file()
    if is_word and name.lower() in TEMPLATES:
        arguments.refuse_changes(options.set, f"{name} is a template")
        return str(name)
    try:
        return arguments.named_source(options)
    except FileError as error:
        if not is_word:
            raise
        raise FileError(f"{error} The templates are: {', '.join(TEMPLATES)}.") from None
