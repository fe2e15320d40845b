"""A scenario as the plain data that results and scans store."""

from collections.abc import Mapping
from typing import Any

from ..inflation.single.potentials import NumericPotential
from ..support.wrapper import inner
from .definition import Scenario
from .fields import as_data
from .file import SECTIONS, migrated_sections, settings_of


def sections_of(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The scenario, laid out like its file. A function is kept as its table."""
    sections = {
        section: {
            key: as_data(value) for key in keys if (value := getattr(scenario, key)) is not None
        }
        for section, keys in SECTIONS.items()
    }
    if isinstance(scenario.potential, NumericPotential) and (table := inner(scenario).table):
        sections["model"]["potential"] = table.as_data()
    return {**sections, "parameters": dict(scenario.parameters)}


def scenario_from(sections: Mapping[str, Any], format_version: int) -> Scenario:
    """The scenario that a file of some version stored."""
    return Scenario(**settings_of(migrated_sections(sections) if format_version == 1 else sections))
