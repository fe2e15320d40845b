"""A scenario by the one word that a user types for it."""

from pathlib import Path

from ..errors import FileError, PrimodalError
from ..support.file_kinds import refuse_other_kinds
from .definition import Scenario


def named_scenario(name: str) -> Scenario:
    """The scenario in a file, or else the example of that name."""
    if Path(name).is_file() or not name.isidentifier():
        return Scenario.from_file(name)
    try:
        return Scenario.example(name)
    except PrimodalError as error:
        refuse_other_kinds(name, "a scenario")
        raise FileError(f"There is no file {name}. {error}") from None
