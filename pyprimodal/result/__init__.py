"""`compute`, the `Result` that it returns, and that result's summary and file."""

from .result import Result

__all__ = ["Result"]
