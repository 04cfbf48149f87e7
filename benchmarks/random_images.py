"""Auto denoise on ordinary images drawn at random: how often does it go wrong, and does it say so?

The scenes and the processing share no code with the estimator's training.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from common import heading, row, set12
from scipy import ndimage
from skimage import color, data, io

import napari_edgewise as ew

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import faults

PHOTOGRAPHS = "camera brick grass gravel cell coins moon text page astronaut immunohistochemistry"
CROP = 5


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def real_scenes(folder, blur):
    """Photographs and averaged micrographs, binned and blurred so that little noise is left."""
    images = [getattr(data, name)() for name in PHOTOGRAPHS.split()]
    if folder:
        images += set12(folder)[:6] + 2 * [io.imread(p) for p in sorted(folder.glob("fmd/gt/*"))]
    greys = [1.0 * (color.rgb2gray(x) if x.ndim == 3 else x) for x in images]
    return [ndimage.gaussian_filter(binned(x), blur) for x in greys]


def binned(image):
    height, width = (side // 2 for side in image.shape[-2:])
    whole = image[..., : 2 * height, : 2 * width]
    return whole.reshape(*image.shape[:-2], height, 2, width, 2).mean((-3, -1))


def simulated_scene(random, shape):
    def relief(width):
        values = ndimage.gaussian_filter(random.standard_normal(shape), width)
        return values / values.std()

    kind = random.integers(4)
    if kind == 0:
        return faults.specimen(random.integers(1 << 30), shape)
    if kind == 1:  # spots, from a few to a crowd
        points = random.random(shape) < between(random, 1e-3, 3e-2)
        return ndimage.gaussian_filter(
            points * random.lognormal(0, 0.4, shape), between(random, 1, 2.5)
        )
    if kind == 2:  # fibres
        lines = sum(
            abs(relief(between(random, 4, 14))) < 0.07 for _ in range(random.integers(1, 5))
        )
        return ndimage.gaussian_filter(1.0 * lines, between(random, 0.8, 1.8))
    nuclei = (relief(between(random, 4, 12)) > 0.6) * np.exp(0.25 * relief(between(random, 1, 3)))
    return ndimage.gaussian_filter(nuclei, 1.2)


def draw_scene(random, real):
    shape = [int(between(random, 64, 512))] * 2 + random.integers(0, 20, 2)
    if random.random() < 0.4:
        scene = simulated_scene(random, shape)
    else:
        scene = np.rot90(real[random.integers(len(real))], random.integers(4))
        shape = np.minimum(shape, scene.shape)
        top, left = (random.integers(spare + 1) for spare in scene.shape - shape)
        scene = scene[top : top + shape[0], left : left + shape[1]]
    background = between(random, 0.01, 0.3)
    return background + (1 - background) * (scene - scene.min()) / (np.ptp(scene) + 1e-12)


def exposed(random, scene, kind, snr):
    if kind == "photon":
        return random.poisson(scene * snr**2) / snr**2
    if kind == "speckle":
        return scene * random.gamma(snr**2, snr**-2, scene.shape)
    return scene + random.normal(0, 1 / snr, scene.shape)


def processed(random, pair, step):
    """``pair`` is the noisy image and its truth, which go through the same step."""
    if step == "offset":
        return pair + random.uniform(-1, 5)
    if step == "clipping":
        return np.clip(
            pair, *np.quantile(pair[0], [random.uniform(0, 0.2), random.uniform(0.9, 1)])
        )
    if step == "8 bits":
        scaled = (pair - pair[0].min()) * random.uniform(60, 255) / np.ptp(pair[0])
        return np.array([scaled[0].round(), scaled[1]])
    if step == "gamma":
        return np.maximum(pair - min(pair[0].min(), 0), 0) ** random.uniform(0.45, 0.8)
    if step == "background subtraction":
        pair = pair - ndimage.gaussian_filter(pair[0], between(random, 8, 30))
        return np.maximum(pair, 0) if random.random() < 0.5 else pair
    if step == "binning":
        return binned(pair) if min(pair.shape[1:]) >= 128 else pair
    if step == "mask":
        y, x = np.indices(pair.shape[1:]) / np.reshape(pair.shape[1:], (2, 1, 1)) - 0.5
        smooth = ndimage.gaussian_filter(pair[1], 3)
        bright = smooth > np.quantile(smooth, random.uniform(0.3, 0.8))
        return pair * (
            bright if random.random() < 0.5 else np.hypot(y, x) < random.uniform(0.3, 0.55)
        )
    order = random.choice([1, 3])
    if step == "rotation":
        return ndimage.rotate(pair, random.uniform(-45, 45), (1, 2), reshape=False, order=order)
    if step == "shift":
        shift = random.uniform(-3, 3, 2)
        return np.array([ndimage.shift(each, shift, order=order, mode="reflect") for each in pair])
    factor, order = random.choice([1.5, 2, 3]), random.choice([0, 1, 3])
    small = pair[:, : int(512 / factor), : int(512 / factor)]
    return np.array([ndimage.zoom(each, factor, order=order) for each in small])


STEPS = [
    "projection", "binning", "background subtraction", "clipping", "gamma", "shift", "rotation",
    "enlargement", "offset", "8 bits", "mask",
]  # fmt: skip


def draw(seed, real):
    """A noisy image, its truth, and how it was made."""
    random = np.random.default_rng([seed, 26])
    scene, snr = draw_scene(random, real), between(random, 2, 150)
    kind = random.choice(["photon", "photon", "gaussian", "gaussian", "speckle"])
    steps = [STEPS[i] for i in sorted(random.choice(len(STEPS), random.integers(1, 3), False))]
    pair = np.array([exposed(random, scene, kind, snr), scene])
    for step in steps:
        if step == "projection":  # Its truth is the mean of many projections.
            many = [[exposed(random, scene, kind, snr) for _ in range(4)] for _ in range(25)]
            many = np.max(many, axis=1)
            slope = np.polyfit(scene.ravel(), many[1:].mean(0).ravel(), 5)
            pair = np.array([many[0], np.polyval(slope, scene)])
        else:
            pair = processed(random, pair, step)
    return *pair, f"{pair.shape[1]} px, {kind}, SNR {snr:.0f}, {' + '.join(steps)}"


def outcome(noisy, truth):
    """In dB: the gain, that of the best blur, and the change under a crop. Then the warnings."""
    result, part = ew.denoise(noisy, full_output=True), np.s_[CROP:, CROP:]
    gains = [
        faults.gain(each, noisy[part], truth[part])
        for each in (result.image[part], ew.denoise(noisy[part]))
    ]
    gain = faults.gain(result.image, noisy, truth)
    return gain, faults.best_blur(noisy, truth), abs(gains[0] - gains[1]), result.warnings


def report(outcomes):
    gain, blur, moved, warned = np.array([(*each[:3], bool(each[3])) for each in outcomes]).T
    warned, good = warned > 0, (gain > 0) & (gain > blur - 1)
    heading(f"Of {len(gain)} random images", "", "images")
    row("over 1 dB worse than the input", int(np.sum(gain < -1)))
    row("over 3 dB worse, with no warning", int(np.sum((gain < -3) & ~warned)))
    row("over 1 dB behind the best blur", int(np.sum(gain < blur - 1)))
    row(f"moved by over 1 dB under a crop of {CROP} px", int(np.sum(moved > 1)))
    row("good, but with a warning", int(np.sum(good & warned)))
    row(
        "mean fall of the error (dB); that of the best blur",
        f"{gain.mean():.2f}; {blur.mean():.2f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder with set12/ and fmd/")
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--blur", type=float, default=0.7, help="of the real scenes, in pixels")
    arguments = parser.parse_args()
    scenes, found = real_scenes(arguments.data, arguments.blur), []
    for seed in range(arguments.first, arguments.first + arguments.count):
        noisy, truth, made = draw(seed, scenes)
        found.append(each := outcome(noisy, truth))
        if each[0] < max(each[1], 0) - 1 or each[2] > 1 or each[3]:
            print(
                f"{seed}: {made}: {each[0]:.1f}, blur {each[1]:.1f}, crop {each[2]:.1f}", *each[3]
            )
    report(found)
