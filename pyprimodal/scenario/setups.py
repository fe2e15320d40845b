"""Hands a scenario's checked settings to the physics of its kind of model."""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from ..inflation.canonical import CanonicalSetup
from ..inflation.dynamics import Setup
from ..inflation.several.model import FieldsModel, compile_fields
from ..inflation.single.models import FORMULAS_OF_KIND, Model, compile_model
from ..inflation.single.setup import FieldSetup
from ..inflation.single.start import Start
from .formula import parse_formula

_START_KEYS = (
    "dphi_start",
    "phi_pivot",
    "efolds_before_end",
    "efolds_after_start",
    "phi_end",
    "readout_efolds",
    "k_pivot",
    "k_min",
    "k_max",
)


def field_setup(settings: Mapping[str, Any], parameters: Mapping[str, float]) -> Setup:
    """The setup of one field."""
    given = [settings[name] for name in FORMULAS_OF_KIND[settings["kind"]]]
    formulas = tuple(formula if isinstance(formula, str) else None for formula in given)
    start = Start(
        phi_start=math.nan if settings["phi_start"] is None else settings["phi_start"],
        **{name: settings[name] for name in _START_KEYS},
    )
    numeric = None if isinstance(settings["potential"], str) else settings["potential"]
    model = _field_model(settings["kind"], formulas, tuple(parameters))
    setup = FieldSetup(settings["kind"], model, dict(parameters), numeric, start)
    if settings["kind"] != "canonical" or numeric is not None:
        return setup
    return CanonicalSetup(setup, partial(_flat_model, settings["potential"], tuple(parameters)))


@lru_cache(maxsize=64)
def _flat_model(potential: str, parameters: tuple[str, ...]) -> FieldsModel:
    expression = parse_formula("potential", potential, ("phi", *parameters))
    return compile_fields(["phi"], expression, None, None, parameters)


@lru_cache(maxsize=64)
def _field_model(kind: str, formulas: tuple[str | None, ...], parameters: tuple[str, ...]) -> Model:
    """A scan compiles its model only once, as the parameters' values are no part of it."""
    symbols = ("phi", *(["X"] if kind == "general" else []), *parameters)
    expressions = [
        None if formula is None else parse_formula(what, formula, symbols)
        for what, formula in zip(FORMULAS_OF_KIND[kind], formulas, strict=True)
    ]
    return compile_model(kind, expressions, parameters)
