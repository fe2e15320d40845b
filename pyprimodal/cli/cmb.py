"""`pyprimodal cmb`."""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

from .. import cmb
from ..cmb.narrowing import default_basis
from ..cmb.sums import is_prepared, require_preparable
from ..errors import FileError, InputError
from ..modal.basis import DEFAULT_SIZE
from ..modal.expansion import AnyShape, Expansion
from ..storage import load
from ..support.wrapper import inner
from . import arguments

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
    parser.add_argument("--size", type=int, help=f"of the basis (default {DEFAULT_SIZE})")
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
    parser.set_defaults(verb=_run)


def _run(options: argparse.Namespace) -> None:
    changes = arguments.given_options(options, _CHANGES)
    if "noise" in changes:
        changes.setdefault("polarisation_noise", None)
    experiment = dataclasses.replace(_EXPERIMENTS[options.experiment], **changes)
    if options.prepare and not options.projection:
        raise InputError("--prepare needs --projection FILE.npz, in which to keep its work.")
    source = arguments.named_source(options.source, options.set)
    projection = _projection(source, experiment.l_max, options)
    if options.prepare and not is_prepared(inner(projection), experiment):
        projection.prepare(experiment, progress=True)
        projection.save(options.projection)
    seen = cmb.forecast(source, projection, experiment)
    print(
        f"{' and '.join(experiment.fields)} up to l = {experiment.l_max}, with a beam of "
        f"{experiment.beam:g} arcmin, noise of {experiment.noise:g} muK arcmin in T, and "
        f"{experiment.sky_fraction:.0%} of the sky\n{seen}"
    )


def _projection(source: AnyShape, l_max: int, options: argparse.Namespace) -> cmb.Projection:
    path = options.projection
    if path and Path(path).exists():
        stored = load(path)
        if not isinstance(stored, cmb.Projection):
            raise FileError(f"{path} holds no projection. Give --projection a new file name.")
        if options.size not in (None, stored.basis.size):
            raise InputError(f"{path} has size {stored.basis.size}. Give a new file name.")
        return stored
    if path and not Path(path).resolve().parent.is_dir():
        raise FileError(f"Cannot write {path}: its folder does not exist.")

    if isinstance(source, Expansion) and options.size is None:
        basis = source.basis
    else:
        basis = default_basis(source, DEFAULT_SIZE if options.size is None else options.size)
    if options.prepare:
        require_preparable(basis.size)
    if not path:
        print("Tip: --projection FILE.npz keeps this step for other models.", file=sys.stderr)
    projection = cmb.Projection(basis, l_max=l_max, progress=True)
    if path:
        projection.save(path)
    return projection
