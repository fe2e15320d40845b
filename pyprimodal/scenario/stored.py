"""A scenario as the plain data that results and scans store."""

from collections.abc import Mapping
from typing import Any

from ..inflation.single.potentials import NumericPotential
from ..support.wrapper import inner
from .definition import Scenario
from .file import laid_out, migrated_sections, settings_of


def sections_of(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The scenario, laid out like its file. A function is kept as its table."""
    sections = laid_out(vars(scenario), scenario.parameters)
    if isinstance(scenario.potential, NumericPotential) and (table := inner(scenario).table):
        sections["model"]["potential"] = table.as_data()
    return sections


def scenario_from(sections: Mapping[str, Any], format_version: int) -> Scenario:
    """The scenario that a file of some version stored."""
    return Scenario(**settings_of(migrated_sections(sections) if format_version == 1 else sections))
