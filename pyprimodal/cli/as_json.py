"""`--json`: a verb's numbers as one object, for other programs. docs/commands.md lists the keys."""

import argparse
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..support.version import __version__

FORMAT_VERSION = 1


def add_json(parser: argparse.ArgumentParser) -> None:
    """The flag. The verb then returns its numbers, and what it prints is dropped."""
    parser.add_argument("--json", action="store_true", help="print one JSON object, and no text")


def json_text(numbers: Mapping[str, Any], warnings: Sequence[str]) -> str:
    """Strict JSON, in which a number that is unknown or not finite is null."""
    header = {"format_version": FORMAT_VERSION, "written_by": f"pyprimodal {__version__}"}
    return json.dumps(
        _plain({**header, **numbers, "warnings": warnings}), indent=2, allow_nan=False
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
