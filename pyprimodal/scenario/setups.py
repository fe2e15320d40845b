"""Hands a scenario's checked settings to the physics of its kind of model."""

import dataclasses
import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from ..inflation.canonical import CanonicalSetup
from ..inflation.dynamics import Setup
from ..inflation.several.model import FieldsModel, compile_fields
from ..inflation.several.setup import FieldsSetup
from ..inflation.several.start import FieldsStart, FieldValue
from ..inflation.single.models import FORMULAS_OF_KIND, Model, compile_model
from ..inflation.single.setup import OneFieldSetup
from ..inflation.single.start import Start
from .fields import PLACES, Metric, metric_rows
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


def setup_of(settings: Mapping[str, Any]) -> Setup:
    """The setup for the checked arguments of `Scenario`."""
    build = _several_fields if settings["fields"] else _one_field
    return build(settings, settings["parameters"])


def _several_fields(settings: Mapping[str, Any], parameters: Mapping[str, float]) -> Setup:
    fields = settings["fields"]
    start = {each.name: settings[each.name] for each in dataclasses.fields(FieldsStart)}
    for key in PLACES:
        for name, value in (settings[key] or {}).items():
            start[key] = FieldValue(fields.index(name), value)
    model = _fields_model(
        fields, settings["potential"], settings["metric"], settings["coupling"], tuple(parameters)
    )
    return FieldsSetup(model, dict(parameters), FieldsStart(**start))


def _one_field(settings: Mapping[str, Any], parameters: Mapping[str, float]) -> Setup:
    given = [settings[name] for name in FORMULAS_OF_KIND[settings["kind"]]]
    formulas = tuple(formula if isinstance(formula, str) else None for formula in given)
    start = Start(
        phi_start=math.nan if settings["phi_start"] is None else settings["phi_start"],
        **{name: settings[name] for name in _START_KEYS},
    )
    numeric = None if isinstance(settings["potential"], str) else settings["potential"]
    model = _field_model(settings["kind"], formulas, tuple(parameters))
    setup = OneFieldSetup(settings["kind"], model, dict(parameters), numeric, start)
    if settings["kind"] != "canonical" or numeric is not None:
        return setup
    flat = partial(_fields_model, ("phi",), settings["potential"], None, None, tuple(parameters))
    return CanonicalSetup(setup, flat)


@lru_cache(maxsize=64)
def _fields_model(
    fields: tuple[str, ...],
    potential: str,
    metric: Metric | None,
    coupling: str | None,
    parameters: tuple[str, ...],
) -> FieldsModel:
    read = partial(parse_formula, symbols=(*fields, *parameters))
    rows = metric_rows(metric) if metric else []
    return compile_fields(
        fields,
        read("potential", potential),
        [[read("metric's entry", entry) for entry in row] for row in rows] or None,
        None if coupling is None else read("coupling", coupling),
        parameters,
    )


@lru_cache(maxsize=64)
def _field_model(kind: str, formulas: tuple[str | None, ...], parameters: tuple[str, ...]) -> Model:
    """A scan compiles its model only once, as the parameters' values are no part of it."""
    symbols = ("phi", *(["X"] if kind == "general" else []), *parameters)
    expressions = [
        None if formula is None else parse_formula(what, formula, symbols)
        for what, formula in zip(FORMULAS_OF_KIND[kind], formulas, strict=True)
    ]
    return compile_model(kind, expressions, parameters)
