import numpy as np
import pytest
from scenes import correlated_noise, fibres

import napari_edgewise as ew

NOISES = {
    "photons": lambda shape, peak, random: random.poisson(random.uniform(0, 3) + peak * shape),
    "gaussian": lambda shape, peak, random: random.normal(peak * shape, peak**0.5),
}


def measured(image, **keywords):
    maps = ew.anisotropy_map(image, full_output=True, **keywords).maps
    return maps["orientation"][16:-16, 16:-16], maps["coherence"][16:-16, 16:-16]


def error(angles, truth):
    return np.abs((angles - truth + 90) % 180 - 90)


@pytest.mark.parametrize("peak", [5, 25])
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_faint_fibres_give_their_angle_and_the_background_gives_none(noise, peak):
    for seed in range(4):
        random = np.random.default_rng(seed)
        angle = random.uniform(0, 180)
        shape, distance = fibres(angle, width=random.uniform(1, 2))
        angles, coherence = measured(noise(shape, peak, random))
        centres, empty = distance[16:-16, 16:-16] < 0.5, distance[16:-16, 16:-16] > 8
        assert np.median(error(angles[centres], angle)) < 3
        assert np.mean(coherence[empty] >= np.quantile(coherence[centres], 0.1)) < 0.02
        profile = [coherence[distance[16:-16, 16:-16] // 2 == step].mean() for step in range(5)]
        assert profile == sorted(profile, reverse=True)  # one line, highest on the centre


@pytest.mark.parametrize("keywords", [{}, {"value_range": (0, 100)}])
def test_unequal_pixels_and_directional_noise_do_not_bend_the_angle(keywords):
    shape, distance = (each[::3] for each in fibres(35, side=300, width=3))
    noise = np.repeat(correlated_noise((500, 300))[::5, ::2], 2, axis=1)
    angles, coherence = measured(12 * shape + 2 * noise, spacing=(3, 1), **keywords)
    distance = distance[16:-16, 16:-16]
    assert np.median(error(angles[distance < 1], 35)) < 2
    assert np.median(coherence[distance > 18]) < 0.15


def test_a_clean_volume_and_a_larger_scale():
    shape, distance = fibres(120)
    result = ew.anisotropy_map(np.stack([shape] * 4), axes=(0, 1, 2), scale=6, full_output=True)
    centres = np.pad(distance[24:-24, 24:-24] < 1, 24)
    assert error(result.maps["orientation"][2][centres], 120).max() < 0.5
    assert result.maps["coherence"][2][centres].min() > 0.95


def test_tiles_agree(small_tiles):
    image = np.random.default_rng(0).poisson(2 + 20 * fibres(50, side=90)[0])
    angles, coherence = measured(image)
    small_tiles(1, 23, 37)
    tiled = measured(image)
    assert error(tiled[0], angles)[coherence > 0.02].max() < 0.05
    assert np.allclose(tiled[1], coherence, atol=1e-4)
