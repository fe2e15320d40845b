from functools import cache

import numpy as np
import pytest

import pyprimodal as pm
from validation.synthetic_bins import write_synthetic_bins


@pytest.fixture(scope="session")
def computed():
    """Results of the shipped examples, each computed once."""
    return cache(lambda name, **options: pm.compute(pm.Scenario.example(name), **options))


@pytest.fixture(scope="session")
def dbi(computed):
    return computed("dbi")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def triangles(rng):
    """Random physical triangles in the examples' range, from equilateral to squeezed."""
    k1 = np.exp(rng.uniform(np.log(0.002), np.log(0.2), 200))
    k3 = np.exp(rng.uniform(np.log(4e-4), np.log(k1)))
    return k1, rng.uniform(np.maximum(k1 - k3, k3), k1), k3


@pytest.fixture(scope="session")
def binned_file(tmp_path_factory):
    """A small binned measurement of noise alone. `write_synthetic_bins` can add a signal."""
    return write_synthetic_bins(tmp_path_factory.mktemp("binned") / "binned_shape_data.npz")
