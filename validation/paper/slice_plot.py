"""Draws the k1 = k2 slice of the tetrapyd."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize, SymLogNorm

from pyprimodal.modal.sampling import ShapeFunction


def draw_slice(
    axes: Axes, shape: ShapeFunction, k_min: float, k_max: float, points: int = 200
) -> QuadMesh:
    """Colour the physical triangles with k1 = k2 by ``shape(k1, k1, k3)``.

    Folded triangles lie on the left edge, equilateral ones on the dotted diagonal, and squeezed
    ones along the bottom. The colours turn logarithmic if a few triangles dwarf the rest.

    Returns
    -------
    QuadMesh
        For a colour bar.
    """
    # The rows crowd towards k_min, where a local shape grows like 1 / k3.
    k3 = np.linspace(np.sqrt(k_min), np.sqrt(k_max), points)[:, None] ** 2
    k3 = np.clip(k3, k_min, k_max)
    k1 = np.linspace(np.maximum(k3[:, 0] / 2, k_min), k_max, points, axis=1)
    values = shape(k1, k1, k3)

    largest = float(np.abs(values).max()) or 1.0
    typical = float(np.quantile(np.abs(values[k3[:, 0] >= k_max / 10]), 0.9))
    norm = Normalize(-largest, largest)
    if 0 < 8 * typical < largest:
        norm = SymLogNorm(10 ** np.floor(np.log10(typical)), vmin=-largest, vmax=largest)
    rows = np.broadcast_to(k3, k1.shape)
    mesh = axes.pcolormesh(
        k1, rows, values, norm=norm, cmap="RdBu_r", shading="gouraud", rasterized=True
    )
    axes.plot(k1[:, 0], k3[:, 0], color="0.3", linewidth=0.8)
    axes.plot([k_min, k_max], [k_min, k_max], ":", color="0.3", linewidth=0.8)
    axes.set(xlim=(0, k_max), ylim=(0, k_max), xlabel="$k_1 = k_2$", ylabel="$k_3$")
    axes.locator_params(nbins=5)
    return mesh
