"""`pyprimodal evaluate`."""

from typing import Any


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
