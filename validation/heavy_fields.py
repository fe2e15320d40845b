"""Models with a heavy field, and the same models solved by following every swing of it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

import pyprimodal as pm
from pyprimodal.inflation.several import setup

SCALES = {"k_pivot": 0.05, "k_min": 0.002, "k_max": 0.2}
VALLEY_SOUND_SPEED = 0.5
_ENERGY = 5.07e-10
_SPEED = 0.0447  # along the valley, in an e-fold
_LEAD = 40.0  # e-folds from the valley's start to its pivot


@contextmanager
def followed_in_full() -> Iterator[None]:
    """Within this, explicit steps resolve every mass in the path, the legs and the integrals."""
    with mock.patch.object(setup, "with_heavy_fields", return_value=None):
        yield


def _valley_parameters(mass: float, sound_speed: float) -> tuple[dict[str, float], float, float]:
    """For m / H and c_s: the parameters, and r and theta at the start."""
    share = (1 - sound_speed**2) / (1 + 3 * sound_speed**2)  # the turn rate over the mass, squared
    turn_rate, m = mass * math.sqrt(share), mass * math.sqrt(_ENERGY / 3)
    radius = _SPEED / turn_rate
    parameters = {"V0": _ENERGY, "m": m, "R": radius * (1 - share), "b": -_SPEED * radius}
    return parameters, radius, -_LEAD * turn_rate


def valley(mass: float, sound_speed: float = VALLEY_SOUND_SPEED) -> pm.Scenario:
    """A circular valley whose radial field has m / H = `mass`."""
    parameters, radius, angle = _valley_parameters(mass, sound_speed)
    return pm.Scenario(
        fields=["r", "theta"],
        potential="V0 * (1 + b * theta) + m^2 * (r - R)^2 / 2",
        metric=["1", "r^2"],
        parameters=parameters,
        phi_start=[radius, angle],
        phi_pivot={"theta": 0.0},
        readout_efolds=12.0,
        **SCALES,
    )


def valley_limit(mass: float, sound_speed: float = VALLEY_SOUND_SPEED) -> pm.Scenario:
    """The one field that is left of `valley` as m grows. Its pivot is on the sound horizon."""
    parameters, _, angle = _valley_parameters(mass, sound_speed)
    scenario = pm.Scenario(
        lagrangian="m^2 * R^2 * X / (m^2 - 2 * X) - V0 * (1 + b * phi)",
        parameters=parameters,
        phi_start=angle / 2,
        phi_pivot=0.0,
        **SCALES,
    )
    return scenario.replace(k_pivot=SCALES["k_pivot"] / float(scenario.background()(0.0).c_s))
