"""Chooses how heavy fields are solved: by heavy.py, by winding.py, or through every swing."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import ModelError
from ...inin.accuracy import ErrorBound
from ...inin.clock import in_a_row
from ..dynamics import ModelDynamics
from .background import tabulated
from .course import Course
from .dynamics import FROZEN, HAMILTONIAN, FieldsDynamics
from .geometry import Geometry
from .heavy import HeavyDynamics, ModeEquations
from .readout import read, read_by_default, unread
from .removals import most_radians
from .start import FieldsStart
from .trajectory import HEAVY
from .winding import integrated_out, winds

_MASS_SAMPLES = 16  # along a path, which show at little cost that no field is heavy
_LEAD = 12.0  # e-folds before k_min crosses, earlier than even slow waves begin
_BEFORE_A_KINK = 0.5  # e-folds; zeta must be read this long before one excites the heavy fields
_FAIR = 3e-6  # an error that leaves room in the default tolerance
_FREEZING = 13.0  # e-folds after crossing, by when one light field has frozen


def with_heavy_fields(
    course: Course,
    left_out: ErrorBound,
    start: FieldsStart,
    advice: Callable[[float], str],
    k_min: float,
    k_max: float,
    hamiltonian: str,
) -> ModelDynamics | None:
    """The dynamics that follow only the modes that need it, unless all are better followed."""
    path, is_read = course.path, start.readout_efolds is not None
    if not path.is_stiff:
        some = path.states[:: 1 + len(path.states) // _MASS_SAMPLES, 0]
        is_followed = np.median(np.diff(path.edges)) * HEAVY < 1
        if is_followed or np.abs(Geometry(path.model, some).mass).max() < HEAVY**2 / 4:
            return None
    begins = course.pivot + math.log(k_min / start.k_pivot) - _LEAD
    try:
        plain = unread(tabulated(course, start.k_pivot, begins), start, advice, k_max)
    except ModelError:  # the aligned frame may spin in a wide swing; else the cause recurs
        return None
    background, end = plain.background, float(plain.clock.times[-1])
    equations = ModeEquations(background, k_min, k_max)
    first = plain.clock.edges[equations.first_panel]
    kinks = [kink.time - _BEFORE_A_KINK for kink in background.junctions if kink.time > first]
    frozen = min(end, plain.clock.crossing(k_max) + _FREEZING)
    for needed in dict.fromkeys([end] if is_read else [frozen, end]):
        fast, until = equations.fast_until(needed)
        if not fast or (until := min([until, *kinks])) < needed:
            return None
        if winds(background, equations.first_panel):
            if fast < len(background.v) - 1 or until < end or hamiltonian == HAMILTONIAN:
                return None
            return _without_heavy_fields(plain, equations, left_out, is_read)
        dynamics = HeavyDynamics(
            **vars(plain),
            equations=equations,
            fast=fast,
            waves=equations.waves(fast),
            left_out=left_out,
        )
        if until >= end:
            break
        early, motion = read_by_default(dynamics, k_min, until, None)
        # Zeta wakes again only if a^3 epsilon H falls back to what it was.
        is_later = plain.clock.times >= early.readout_time
        inertia = in_a_row(background.epsilon) / plain.clock.samples.horizon
        later = 2 * plain.clock.times[is_later] + np.log(inertia[is_later])
        if motion <= FROZEN and later.min() >= later[0]:
            return early
    return read(dynamics, start, k_min)


def _without_heavy_fields(
    plain: FieldsDynamics, equations: ModeEquations, left_out: ErrorBound, is_read: bool
) -> ModelDynamics | None:
    """The light field alone, unless it is too far from the truth and that can be had."""
    first = equations.first_calm_panel
    radians = np.abs(equations.frequencies[first:, 1, 0]) @ np.diff(plain.clock.edges[first:])
    try:
        light = integrated_out(plain, first, equations.k_min, is_read)
    except ModelError:  # zeta is read before it freezes
        return None
    if light.left_out.error > _FAIR and radians < most_radians(plain.background.frames.model):
        return None
    return replace(light, left_out=max(light.left_out, left_out))
