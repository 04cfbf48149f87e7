"""Two defects on one image must not get in each other's way."""

import itertools

import faults
import numpy as np
import pytest
from scenes import rmse

import napari_edgewise as ew

SHAPE = (224, 224)
Y, X = np.indices(SHAPE)
INSIDE = np.hypot(Y - 112, X - 112) < 125


def bad_column(image, random):
    return np.where(random.integers(40, 180) == X, random.choice([0, 1000]), image)


# In the order in which they arise.
DEFECTS = {
    "comb": lambda image, random: image,  # it shifts the scene, before the noise
    "stripes": lambda image, random: image + random.normal(0, 4, SHAPE[1]),
    "pickup": lambda image, random: (
        image + 15 * np.sin(np.dstack([Y, X]) @ random.uniform(0.3, 1, 2))
    ),
    "hot pixels": lambda image, random: image + 600 * (random.random(SHAPE) < 0.002),
    "dead pixels": lambda image, random: image * (random.random(SHAPE) > 0.002),
    "bad column": bad_column,
    "padding": lambda image, random: image * INSIDE,
}
PAIRS = list(itertools.combinations(DEFECTS, 2))


def loss(pair, seed):
    """In dB, against the same image with neither defect."""
    random = np.random.default_rng(seed)
    truth, noise = 150 + faults.specimen(seed, SHAPE), faults.white(seed, SHAPE)
    image = noise + (faults.combed(truth, random.uniform(1, 3)) if "comb" in pair else truth)
    for name in pair:
        image = DEFECTS[name](image, random)
    spoilt, plain = (rmse(ew.denoise(x)[INSIDE], truth[INSIDE]) for x in (image, truth + noise))
    return 20 * np.log10(spoilt / plain)


@pytest.mark.parametrize("pair", PAIRS, ids=" and ".join)
def test_a_pair_of_defects_costs_under_a_decibel(pair):
    # The slow part of stripes cannot be told from the specimen, and varies much between draws.
    draws = range(3 if "stripes" in pair else 1)
    assert np.mean([loss(pair, PAIRS.index(pair) + 100 * draw) for draw in draws]) < 1
