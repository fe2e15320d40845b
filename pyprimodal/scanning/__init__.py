"""Scans: a scenario at many points, computed in parallel into a folder that can be resumed."""

from .driver import scan

__all__ = ["scan"]
