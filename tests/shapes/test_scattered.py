from unittest import mock

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.shapes import tables
from pyprimodal.shapes.coefficients import symmetrised
from pyprimodal.shapes.tables import short_series


def both_ways(shape, *sides):
    """S from the cells, and from the whole tensor."""
    with (
        mock.patch.object(tables, "worth_cells", return_value=True),
        mock.patch.object(tables, "sums_in_cells", wraps=tables.sums_in_cells) as spy,
    ):
        local = shape.shape(*sides)
    assert spy.called
    with mock.patch.object(tables, "worth_cells", return_value=False):
        return local, shape.shape(*sides)


def triangles(shape, rng):
    """Lone ones in every decade, a crowd in a few cells, and the corners, in any order of sides."""
    low, high = shape.k_min, shape.k_max
    a, b = np.exp(rng.uniform(np.log(low), np.log(high), (2, 1500)))
    c = np.maximum(np.maximum(a, b) - rng.random(1500) * np.minimum(a, b), low)
    crowd = high * rng.uniform(0.5, 0.55, (3, 500))
    corners = np.array([[low, high, high], [low, high, high], [low, low, high]])
    return rng.permuted(np.hstack([[a, b, c], crowd, corners]), axis=0)


@pytest.mark.parametrize("name", ["dbi", "resonant", "ultra_slow_roll"])
def test_cells_give_the_values_of_the_whole_tensor(computed, name, rng):
    result = computed(name)
    sides = triangles(result, rng)
    local, whole = both_ways(result, *sides)
    # The scale follows P^2, so that a peak does not hide an error elsewhere.
    power = np.sort(result.power(sides), axis=0)
    scale = np.maximum(
        abs(whole), np.median(abs(whole) / power[1] / power[2]) * power[1] * power[2]
    )
    assert np.max(abs(local - whole) / scale) < 1e-10


@pytest.mark.parametrize(("name", "size"), [("P01ns", 21), ("F1", 12), ("P0", 3)])
def test_cells_hold_even_the_fastest_functions_of_a_basis(name, size, rng):
    basis = pm.Basis(name, size, 1e-4, 0.3, ns=0.96)
    expansion = pm.Expansion(basis, symmetrised(rng.normal(size=(size,) * 3)))
    sides = triangles(expansion, rng)
    local, whole = both_ways(expansion, *sides)
    scale = np.linalg.norm(basis(sides), axis=-1).prod(axis=0)
    assert np.max(abs(local - whole) / scale) < 1e-11


def test_cells_take_sides_that_broadcast_in_several_pieces(dbi, rng, monkeypatch):
    monkeypatch.setattr(tables, "_CELL_PIECE", 50)
    a, b, c = rng.uniform(0.1, 0.2, (3, 40, 6))
    local, whole = both_ways(dbi, a[:, :1], b[:, ::2], np.asfortranarray(c[:, :3]))
    np.testing.assert_allclose(local, whole, rtol=1e-12)


def test_noisy_functions_get_no_series(rng):
    assert short_series(lambda k: rng.normal(size=(*k.shape, 2)), np.array([1.0, 2.0])) is None
