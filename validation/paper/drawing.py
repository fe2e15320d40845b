"""Makes and saves figures, with no display."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image


def panels(rows: int, columns: int, width: float = 4.6, height: float = 3.3) -> tuple[Figure, Any]:
    """A figure and its two-dimensional array of axes, each of the given size in inches."""
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which keeps it small enough for the docs."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    with Image.open(buffer) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
