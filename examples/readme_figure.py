"""Draw the README's picture: python readme_figure.py [FILE.png]."""

import sys

from matplotlib.figure import Figure
from PIL import Image

import pyprimodal as pm

dbi, step, resonant = (
    pm.compute(pm.Scenario.example(name)) for name in ("dbi", "step_large", "resonant_fast")
)
figure = Figure(figsize=(12, 3.3), layout="constrained")
pm.plot.tetrapyd(dbi, ax=figure.add_subplot(131, projection="3d", title="DBI inflation"))
pm.plot.slice(step, ax=figure.add_subplot(132, title="A step in the potential"))
pm.plot.slice(resonant, ax=figure.add_subplot(133, title="A resonance"))

path = sys.argv[1] if len(sys.argv) > 1 else "readme.png"
figure.savefig(path, dpi=110)
Image.open(path).convert("RGB").quantize(kmeans=1).save(path, optimize=True)  # a smaller file
