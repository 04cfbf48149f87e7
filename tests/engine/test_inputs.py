"""Every kind of image, through every declared filter."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import (
    ALL,
    MULTIPLICATIVE,
    SMOOTHERS,
    assert_alike,
    bytes_image,
    call,
    clean,
    noisy,
    rmse,
)

import napari_edgewise as ew
from napari_edgewise.filters import find

every_filter = pytest.mark.parametrize("name", ALL)
every_smoother = pytest.mark.parametrize("name", SMOOTHERS)
seeds = st.integers(0, 99)


def _read_only(array):
    array.flags.writeable = False
    return array


STORAGES = [
    np.asfortranarray,
    _read_only,
    lambda a: np.repeat(a, 2, 1)[:, ::2],
    lambda a: a[::-1].copy()[::-1],
]


@every_filter
@given(
    dtype=st.sampled_from(
        ["u1", "i1", ">u2", "<i2", "u4", ">i8", "u8", "f2", ">f4", "f8", "g", "?"]
    ),
    store=st.sampled_from(STORAGES),
)
def test_type_and_layout_do_not_matter(name, dtype, store):
    values = (bytes_image() > 100 if dtype == "?" else bytes_image() // 2).astype(float)
    image = store(values.astype(dtype))
    result = call(name, image)
    assert_alike(result, call(name, values), 1e-4)
    assert np.array_equal(image, values)
    if name in SMOOTHERS:
        assert result.dtype == (np.float32 if np.can_cast(image.dtype, np.float32) else np.float64)


@every_filter
def test_memory_map(name, tmp_path):
    np.save(tmp_path / "image.npy", bytes_image())
    assert np.array_equal(
        call(name, np.load(tmp_path / "image.npy", "r")), call(name, bytes_image())
    )


@every_filter
@given(
    units=st.sampled_from([(1 / 255, 0), (16, 0), (1, -1000), (1e-9, 0), (1e9, 0), (1e-30, 0)]),
    photons=st.booleans(),
)
def test_units_do_not_matter(name, units, photons):
    scale, shift = units[0], units[1] * (name not in MULTIPLICATIVE)
    image = (
        np.random.default_rng(0).poisson(clean((96, 96)) / 3) * 3.0
        if photons
        else bytes_image((96, 96))
    )
    result = call(name, image * float(scale) + shift)
    back = (result - shift) / scale if name in SMOOTHERS else result
    # One coefficient that rounds across a threshold moves a whole group of patches a little.
    ties = 0.03 if name in ("denoise", "collaborative_wiener") else 0.01
    assert_alike(back, call(name, image), 0.05, ties=ties)


@every_smoother
@pytest.mark.parametrize(("level", "noise", "dtype"), [(60000, 3, "u2"), (1e6, 1e-3, "f8")])
def test_small_detail_on_a_high_level(name, level, noise, dtype):
    image = (level + noisy() * noise / 10).astype(dtype)
    truth = level + clean() * noise / 10 - 0.5 * (dtype == "u2")
    assert rmse(call(name, image), truth) < 0.75 * noise


@every_smoother
@given(dtype=st.sampled_from(["u1", "u2", "i8", "u8", "f2"]))
def test_preserve_dtype_rounds_and_never_wraps(name, dtype):
    top = 65504 if dtype == "f2" else np.iinfo(dtype).max
    step = np.zeros((24, 32), dtype)
    step[:, 16:] = top
    keywords = {"noise": ew.NoiseModel(sigma=float(top) / 20)}
    keywords |= {"psf": ew.gaussian_psf(1.5)} if name in ("deconvolve", "kuan_restore") else {}
    result = call(name, step, preserve_dtype=True, **keywords)
    assert result.dtype == step.dtype
    assert_alike(
        result,
        call(name, step, **keywords).clip(0, float(top)),
        0.5 + float(top) * 1e-3 * (dtype not in ("u1", "u2")),
    )


@every_filter
@given(seed=seeds, hole=st.sampled_from([np.nan, np.inf, -np.inf, "mask"]))
def test_missing_pixels_stay_put(name, seed, hole):
    image, missing = noisy(), np.random.default_rng(seed).random((64, 72)) < 0.01
    missing[:9, :12] = True
    holed = (
        np.ma.array(np.where(missing, 1e9, image), mask=missing)
        if hole == "mask"
        else np.where(missing, hole, image)
    )
    result = call(name, holed, full_output=True)
    values = np.ma.getdata(result.image)
    assert np.isfinite(values[~missing]).all() and all(
        np.isfinite(m).all() for m in result.maps.values()
    )
    if hole == "mask":
        assert np.array_equal(result.image.mask, missing)
    if name in SMOOTHERS:
        assert np.array_equal(values[missing], np.ma.getdata(holed)[missing], equal_nan=True)
        assert rmse(values[~missing], call(name, image, **result.params)[~missing]) < 2


@every_filter
def test_nothing_but_missing_pixels(name):
    result = call(name, np.full((20, 20), np.nan))
    assert not result.any() if name == "deriche_edges" else np.isnan(result).all()


shapes = st.sampled_from(
    [(1, 1), (1, 40), (33, 1), (2, 2), (9, 17), (1, 9, 9), (3, 1, 20), (5, 6, 7)]
)


@every_filter
@given(shape=shapes, value=st.sampled_from([0, 0.1, 60000]), told=st.booleans())
def test_a_constant_comes_back(name, shape, value, told):
    image = np.full(shape, value, np.float32)
    keywords = (
        {"noise": ew.NoiseModel(gain=2, read_noise=1)} if told and name != "anisotropy_map" else {}
    )
    result = call(name, image, axes=range(len(shape)), **keywords)
    assert_alike(result, image * (name in SMOOTHERS), value * 1e-6)


@every_filter
@given(shape=shapes, seed=seeds, spacing=st.sampled_from([1, 3, 40]))
def test_tiny_images_under_wide_windows(name, shape, seed, spacing):
    image = np.random.default_rng(seed).uniform(50, 150, shape)
    keywords = {"radius": 6} if "radius" in find(name).parameters else {}
    sizes = [spacing, *[1] * (len(shape) - 1)]
    result = call(name, image, axes=range(len(shape)), spacing=sizes, full_output=True, **keywords)
    assert all(np.isfinite(array).all() for array in (result.image, *result.maps.values()))


@every_filter
def test_planes_do_not_leak(name):
    stack = np.stack([noisy(seed=seed) for seed in range(3)])
    stack[1] += 5000
    result = call(name, stack, full_output=True)
    assert_alike(result.image[0], call(name, stack[0], **result.params))


@every_filter
@given(order=st.permutations([0, 1, 2]))
def test_transposing_a_volume_transposes_the_result(name, order):
    volume = noisy((16, 18, 20))
    turned = call(name, volume.transpose(order), axes=(0, 1, 2))
    assert_alike(
        turned,
        call(name, volume, axes=(0, 1, 2)).transpose(order),
        0.05,
        ties=0.01 if name != "rank_order" else 0.1,
    )


@every_filter
def test_channels_do_not_bleed_and_params_replay(name):
    rgba = np.stack([noisy(sigma=3), 2 * noisy(sigma=15), np.zeros((64, 72)), noisy(seed=1)], -1)
    result = call(name, rgba, channel_axis=-1, keep_alpha=True, full_output=True)
    for channel in range(3):
        assert_alike(result.image[..., channel], call(name, rgba[..., channel]), 1e-4)
    if name in SMOOTHERS:
        assert np.array_equal(result.image[..., 3], rgba[..., 3])
    params = json.loads(json.dumps(result.params, allow_nan=False))
    assert params == result.params and np.array_equal(call(name, rgba, **params), result.image)


@every_filter
def test_replay_estimates_nothing(name, monkeypatch):
    image = np.random.default_rng(0).poisson(clean() / 4)
    result = call(
        name, image, full_output=True, **({} if name == "anisotropy_map" else {"strength": 1.3})
    )
    for path in "estimate._measure", "risk.RiskEstimate.__init__":
        monkeypatch.setattr(f"napari_edgewise.noise.{path}", None)
    assert np.array_equal(call(name, image, **result.params), result.image)


@every_smoother
def test_a_hot_corner_does_not_upset_the_defaults(name):
    image = noisy().round().astype(np.uint16)
    hot = image.copy()
    hot[0, 0] = 65535
    result = call(name, hot)
    errors = [rmse(each[24:, 24:], clean()[24:, 24:]) for each in (result, call(name, image))]
    assert errors[0] < 1.2 * errors[1]
    if name in ("rank_order", "denoise"):
        assert result.max() < 255


@every_smoother
def test_zero_is_not_automatic(name):
    image = noisy()
    for key in {"strength", "sigma", "k"} & set(find(name).parameters):
        assert np.array_equal(call(name, image, **{key: 0}), image)


@every_smoother
def test_only_inside_the_mask(name):
    image, mask = np.stack([noisy(), noisy(seed=1)]), clean() > 140
    result = call(name, image, mask=mask, full_output=True)
    assert np.array_equal(result.image, np.where(mask, call(name, image, **result.params), image))
    assert not np.array_equal(result.image, image)


@every_filter
@pytest.mark.parametrize(
    ("image", "keywords", "cause"),
    [
        (np.ones((4, 4), complex), {}, "complex"),
        (np.ones((0, 4)), {}, "empty"),
        (np.ones(9), {}, "1-D"),
        (np.array([["a"]]), {}, "numbers"),
        (np.ones((4, 4)), {"axes": (1, -1)}, "repeated"),
        (np.ones((4, 4)), {"axes": (0, 2)}, "axis 2"),
        (np.ones((4, 4, 3)), {"axes": (1, 2), "channel_axis": 2}, "channel_axis"),
        (np.ones((4, 4)), {"spacing": (1, 0)}, "spacing"),
        (np.ones((4, 4)), {"spacing": (1, 1, 1)}, "spacing"),
        (np.ones((4, 4)), {"workers": 0}, "workers"),
        (np.ones((4, 4)), {"sigmaa": 1}, "sigmaa"),
        (np.ones((4, 4)), {"mask": np.ones((3, 3))}, "mask"),
        (np.broadcast_to(np.uint8(1), (10**6, 10**6)), {}, "Dask"),
    ],
)
def test_bad_input_names_its_cause(name, image, keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(name, image, **keywords)


@every_filter
def test_bad_parameters_are_named(name):
    for key in find(name).parameters:
        too_low = -np.inf if key == "padding" else -1
        for value in too_low, np.nan, "much", *[10**7] * (key in ("radius", "iterations")):
            with pytest.raises((ValueError, TypeError), match=key):
                call(name, noisy(), **{key: value})


def test_colours_taken_for_space_give_a_warning():
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        call("lee", noisy((20, 20, 3)), sigma=10)


def test_a_file_name_is_refused():
    with pytest.raises(TypeError, match="file name"):
        call("lee", "cells.png")
