"""`pyprimodal cmb`."""

import argparse
import dataclasses
import os
import sys
from typing import Any

from .. import cmb
from ..cmb.form import require_preparable
from ..cmb.shapes import splines_for
from ..cmb.transfer import MAX_MULTIPOLE
from ..errors import FileError, InputError, whole_number
from ..shapes.basis import DEFAULT_SIZE, Basis, checked_size
from ..shapes.shape import Shape
from ..storage import load
from ..support.archive import as_path, refuse_other_kinds, require_writable
from . import arguments
from .arguments import require_output
from .output import add_json

_EXPERIMENTS = {"planck": cmb.PLANCK, "ideal": cmb.IDEAL}
_CHANGES = ("l_max", "beam", "noise", "polarisation_noise", "sky_fraction", "fields")


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = verbs.add_parser("cmb", help="forecast what the CMB would show of a result")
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
    add_json(parser)
    parser.set_defaults(verb=_run)


def _run(options: argparse.Namespace) -> dict[str, Any]:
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
    source = arguments.named_source(options.source, options.set)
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
