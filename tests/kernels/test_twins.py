from importlib import import_module

import naive
import numpy as np
import pytest
from scenes import assert_alike, bytes_image, call, noisy
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise.filters.collaborative.patches import _wavelet_matrix

PASSES = {"sigma": 10.3, "radius": 2, "iterations": 3, "step": 0.6, "half_life": 1.5}
SUPPORT = {"presmooth": 0.8, "tolerance": 1.0, "edge_threshold": 1.0, "min_count": 0}
RANKS = {
    "radius": 2,
    "trim": 0,
    "lambdas": (0, 0, 1),
    "thresholds": (0.081, 0.163),
    "value_range": (0, 255),
}
# The share of pixels that a tie in a hard selection may change.
TIES = 0.005
CASES = [
    ("max_entropy", {"alpha": 0.1, "beta": 0.002, "radius": 2, "iterations": 3}, 0),
    (
        "max_entropy",
        {"alpha": 0.02, "beta": 1e-4, "radius": 6, "iterations": 1, "footprint": "disk"},
        0,
    ),
    ("lee", {"sigma": 10, "radius": 3, "window": "square"}, 0),
    ("lee", {"sigma": 10, "radius": 2, "window": "directional"}, TIES),
    ("iterated_lee", PASSES | {"window": "square"}, 0),
    ("iterated_lee", PASSES | {"window": "directional"}, TIES),
    ("adaptive_lee", PASSES | SUPPORT, TIES),
    ("adaptive_lee", PASSES | SUPPORT | {"presmooth": 0, "min_count": 4}, TIES),
    ("kuan", {"sigma": 0.1, "radius": 2}, 0),
    ("saint_marc", {"k": 12, "iterations": 3}, 0),
    ("perona_malik", {"k": 12, "iterations": 8, "conductance": "rational", "step": 0.15}, 0),
    ("perona_malik", {"k": 20, "iterations": 8, "conductance": "exponential", "step": 0.15}, 0),
    ("total_variation", {"weight": 8, "iterations": 12, "scheme": "rof"}, 0),
    ("total_variation", {"weight": 8, "iterations": 6, "scheme": "digital"}, 0),
    ("anisotropy_map", {"radius": 3, "value_range": (0, 255)}, 0),
    ("rank_order", RANKS | {"criterion": "centre"}, TIES),
    ("rank_order", RANKS | {"criterion": "range", "lambdas": (0.5, np.inf, 0)}, TIES),
    ("rank_order", RANKS | {"criterion": "range", "trim": 1}, TIES),
    ("rank_order", RANKS | {"criterion": "centre", "radius": 3, "lambdas": (0.2, 0, 1)}, TIES),
    ("rank_order", RANKS | {"criterion": "variance"}, 0.02),
    ("rank_order", RANKS | {"criterion": "gradient"}, 0.02),
    ("deriche_edges", {"alpha": 1.5, "low": 5, "high": 12}, TIES),
]


@pytest.mark.parametrize("shape", [(37, 45), (9, 14, 19)])
@pytest.mark.parametrize(("name", "params", "ties"), CASES)
def test_kernel_matches_its_twin_on_any_tiles(name, params, ties, shape, small_tiles):
    image = bytes_image(shape)
    expected = getattr(naive, name)(image.astype(float), **params)
    # On the mirrored border a symmetric segment has no gradient, and rounding picks among them.
    inner = (slice(2, -2),) * len(shape) if params.get("criterion") == "gradient" else ...
    for workers in 1, 3:
        result = call(
            name, image, axes=range(len(shape)), full_output=True, workers=workers, **params
        )
        for key, array in {"image": result.image, **result.maps}.items():
            if key in ("orientation", "coherence"):  # no kernel of their own: test_orientation.py
                continue
            tolerance = 1e-3 if key in ("gain", "anisotropy") or name == "anisotropy_map" else 0.01
            assert_alike(array[inner], expected[key][inner], tolerance, ties)
        small_tiles(4, 11, 17)


@pytest.mark.parametrize("data_term", ["unbiased", "published"])
@pytest.mark.parametrize("form", ["integral", "differential"])
@pytest.mark.parametrize(
    ("shape", "psf"),
    [
        ((17, 21), ew.gaussian_psf(1)),
        ((17, 21), np.random.default_rng(0).random((3, 5)) ** 3),
        ((6, 7, 8), np.random.default_rng(0).random((3, 3, 3))),
    ],
)
def test_restoration_matches_dense_matrices(shape, psf, form, data_term):
    params = {
        "sigma": 0.15,
        "weight": 0.6,
        "form": form,
        "data_term": data_term,
        "iterations": 2,
        "level": 110,
    }
    image = noisy(shape)
    result = ew.kuan_restore(image, psf=psf, axes=range(len(shape)), full_output=True, **params)
    expected = naive.kuan_restore(image, psf, **params)
    assert_alike(result.image, expected["image"])
    assert_alike(result.maps["gain"], expected["gain"], 1e-3)


@pytest.mark.parametrize(
    ("shape", "first", "second"),
    [
        ((19, 22), (8, 15, 4, 7.8, _wavelet_matrix()), (8, 11, 4, 0.65)),
        ((6, 7, 9), (4, 3, 3, 7.8), (4, 3, 3, 0.65)),
    ],
)
def test_collaborative_wiener_matches_its_twin(shape, first, second):
    image = noisy(shape)
    pilot = naive.collaborative_pass(image, None, 10, *first)
    expected = naive.collaborative_pass(image, pilot, 10, *second)
    assert_alike(
        ew.collaborative_wiener(image, sigma=10, scales=1, axes=range(len(shape))), expected
    )


@pytest.mark.parametrize(("mode", "trim"), [("clustered", 1), ("dense", 2)])
def test_impulses_match_their_twin(mode, trim):
    image = noisy((20, 23))
    image[np.random.default_rng(1).random(image.shape) < 0.08] = 255
    result = ew.denoise(image, method="none", impulses=mode, noise=ew.NoiseModel(sigma=10))
    assert_alike(result, naive.replace_impulses(image, 10, trim), ties=0.01)


@pytest.mark.parametrize("shape", [(1, 90, 70), (12, 20, 30)])
@pytest.mark.parametrize("stack", [1, 1000])
def test_hysteresis_in_bands_matches_connected_components(shape, stack, monkeypatch):
    module = import_module("napari_edgewise.filters.deriche.hysteresis")
    monkeypatch.setattr(module, "_BAND_PIXELS", 500)
    monkeypatch.setattr(module, "_STACK", stack)
    weak = 0.38 if shape[0] == 1 else 0.09
    odds = [0.997 - weak, weak, 0.003]
    ridges = np.random.default_rng(0).choice(3, shape, p=odds).astype(np.uint8)
    labels, _ = ndimage.label(ridges, np.ones((3, 3, 3)))
    expected = np.isin(labels, labels[ridges == 2])
    module._hysteresis(ridges.view(bool), 2)
    assert np.array_equal(ridges, expected)
