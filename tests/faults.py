"""Seeded specimens, and the ways in which real data departs from white Gaussian noise.

Most functions take a seed and return (noisy, truth).
"""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

SIGMA = 20


def specimen(seed, shape=(256, 256)):
    """Textured cells and thin fibres, from 0 to about 200."""
    random = np.random.default_rng([seed, 1])

    def clouds(width):
        field = ndimage.gaussian_filter(random.standard_normal(shape), width)
        return field / field.std()

    cells = (clouds(11) > 0.7) * (100 + 14 * clouds(4))
    fibres = 70 * np.exp(-((clouds(16) / 0.04) ** 2))
    return ndimage.gaussian_filter(cells + fibres, 1.1)


def white(seed, shape=(256, 256), sigma=SIGMA):
    return np.random.default_rng([seed, 2]).normal(0, sigma, shape)


def plain(seed, shape=(256, 256)):
    truth = 100 + specimen(seed, shape)
    return truth + white(seed, shape), truth


def zoomed(seed, factor=2, order=3, side=256):
    """Enlarged by splines of some order; 0 repeats pixels."""
    small = plain(seed, tuple(round(side / each) for each in np.broadcast_to(factor, 2)))
    return [ndimage.zoom(x, factor, order=order, mode="reflect", grid_mode=True) for x in small]


def zero_filled(seed, factor=2, side=256):
    """Enlarged in k-space, as MR scanners do."""

    def enlarge(image):
        spectrum = np.pad(np.fft.fftshift(np.fft.fft2(image)), (side - len(image)) // 2)
        return np.abs(np.fft.ifft2(np.fft.ifftshift(spectrum))) * factor**2

    return [enlarge(each) for each in plain(seed, (side // factor // 2 * 2,) * 2)]


def jpeg(seed, quality=50, sigma=8, side=256):
    truth, file = 40 + 0.8 * specimen(seed, (side, side)), io.BytesIO()
    pixels = (truth + white(seed, truth.shape, sigma)).round().clip(0, 255).astype(np.uint8)
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file)), truth


def correlated(seed, widths=(1.2, 1.2), side=256):
    truth = 100 + specimen(seed, (side, side))
    noise = ndimage.gaussian_filter(white(seed, truth.shape), widths)
    return truth + noise * SIGMA / noise.std(), truth


def _stack(seed, count=8, side=128):
    return np.array([plain(100 * seed + index, (side, side))[1] for index in range(count)])


def levelled(seed, count=8):
    """Planes scaled to one brightness, so that the noise grows eightfold with depth."""
    truth = _stack(seed, count)
    return truth + white(seed, truth.shape, 1) * np.geomspace(6, 48, count)[:, None, None], truth


def registered(seed, count=8):
    """Every other frame is shifted by a fraction of a pixel."""
    truth = _stack(seed, count)
    noisy, shifts = truth + white(seed, truth.shape), np.random.default_rng(seed).random((count, 2))
    for stack in noisy, truth:
        for index in range(1, count, 2):
            stack[index] = ndimage.shift(stack[index], shifts[index], order=1, mode="reflect")
    return noisy, truth


def hill(seed, shape=(256, 256)):
    """From 0 to 1, highest somewhere near the middle."""
    y, x = (np.indices(shape).T / shape - np.random.default_rng(seed).uniform(0.35, 0.65, 2)).T
    return np.exp(-(y**2 + x**2) / 0.08)


def varying_by_place(seed, shape=(256, 256)):
    """Stronger in the middle, as in parallel MR."""
    truth = 100 + specimen(seed, shape)
    return truth + white(seed, shape, 1) * (8 + 30 * hill(seed, shape)), truth


def flat_fielded(seed):
    """Photon noise, under a vignette that was divided out."""
    truth, illumination = 30 + specimen(seed), 0.04 + 0.5 * hill(seed)
    return np.random.default_rng(seed).poisson(truth * illumination) / illumination, truth


def striped(seed, axis=1, size=10, shape=(256, 256)):
    noisy, truth = plain(seed, shape)
    offsets = np.random.default_rng([seed, 3]).normal(0, size, shape[axis])
    return noisy + np.expand_dims(offsets, 1 - axis), truth


def rippled(seed, height=15, shape=(256, 256)):
    (noisy, truth), random = plain(seed, shape), np.random.default_rng([seed, 3])
    angle, period, (y, x) = random.uniform(0, np.pi), random.uniform(4, 16), np.indices(shape)
    phase = 2 * np.pi * (y * np.sin(angle) + x * np.cos(angle)) / period
    return noisy + height * np.sin(phase + random.uniform(0, 6)), truth


def single_look(seed):
    truth = 20 + specimen(seed)
    return truth * np.random.default_rng([seed, 2]).exponential(size=truth.shape), truth


def rician(seed):
    truth = specimen(seed)
    return np.hypot(truth + white(seed), white(seed + 1000)), truth


def hot_clumps(seed, clump=((1, 1),), height=30 * SIGMA):
    noisy, truth = plain(seed)
    (rows, columns), random = np.nonzero(clump), np.random.default_rng([seed, 3])
    for y, x in 24 * np.indices((10, 10)).reshape(2, -1).T + random.integers(8, 20, (100, 2)):
        noisy[y + rows, x + columns] += height
    return noisy, truth


def spots(seed, width=0.55, height=300, sigma=10):
    """A hundred Gaussian spots, anywhere between the pixels."""
    y, x = np.indices((240, 240))
    shifts = np.random.default_rng([seed, 3]).uniform(-0.5, 0.5, (2, 10, 10))[:, y // 24, x // 24]
    squared = (y % 24 - 12 - shifts[0]) ** 2 + (x % 24 - 12 - shifts[1]) ** 2
    truth = 100 + height * np.exp(-squared / (2 * width**2))
    return truth + white(seed, truth.shape, sigma), truth


def sparse_counts(seed):
    truth = 0.03 + specimen(seed) / 130
    return np.random.default_rng([seed, 2]).poisson(truth).astype(np.uint16), truth


def gain(result, noisy, truth):
    """How far the error fell, in dB."""
    before, after = (np.mean((np.asarray(x, float) - truth) ** 2) for x in (noisy, result))
    return float(10 * np.log10(before / after))


def best_blur(noisy, truth):
    """The gain of a Gaussian blur of each plane, with its width picked against the truth."""
    widths = 0.5, 0.7, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6.5
    blurs = (ndimage.gaussian_filter(1.0 * noisy, width, axes=(-2, -1)) for width in widths)
    return max(gain(blurred, noisy, truth) for blurred in blurs)


def overshoot(result, noisy, side=9):
    """How far a pixel leaves its neighbourhood's range, as a fraction of the image's."""
    low, high = (f(1.0 * noisy, side) for f in (ndimage.minimum_filter, ndimage.maximum_filter))
    return float(np.maximum(result - high, low - result).max() / np.ptp(1.0 * noisy))


def regular_specimen(seed):
    """Fibres, bricks, a lattice or striations, at a random period, angle, contrast and noise."""
    random = np.random.default_rng([seed, 4])
    y, x = np.indices(random.integers(80, 280, 2))
    angle = random.choice([0, np.pi / 2, *random.uniform(0, np.pi, 2)])
    period, width = random.uniform(7, 32), random.uniform(0.8, 2)
    across, along = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)

    def lines(place, spacing, jitter):
        centres = (np.arange(-60, 60) + random.normal(0, jitter, 120)) * spacing
        heights, axis = random.uniform(1 - 3 * jitter, 1, 120), np.arange(-400, 400, 0.25)
        profile = heights @ np.exp(-((axis - centres[:, None]) ** 2) / (2 * width**2))
        return np.interp(place, axis, profile)

    scene = lines(across, period, random.uniform(0, 0.12))
    if seed % 4 == 1:
        joints = lines(along + period * (across // period % 2), 2 * period, 0.02)
        scene = np.maximum(lines(across, period, 0.02), joints)
    elif seed % 4 == 2:
        scene *= lines(along, period, 0.02)
    elif seed % 4 == 3:
        scene = (1 + 0.5 * np.sin(2 * np.pi * across / period)) * (specimen(seed, y.shape) > 50)
    truth = 100 + 100 * scene
    return truth + white(seed, y.shape, random.uniform(3, 40)), truth


def bands(seed, shape, height=15):
    """Level bands with a harmonic, as from a flickering lamp. Each frame has its own phase."""
    random = np.random.default_rng([seed, 5])
    phase = 2 * np.pi * np.arange(shape[-2])[:, None] / random.uniform(12, 30)
    phase = phase + random.uniform(0, 2 * np.pi, (*shape[:-2], 1, 1))
    wave = np.sin(phase) + random.uniform(0.2, 0.5) * np.sin(2 * phase + random.uniform(0, 6))
    return np.broadcast_to(height * wave, shape)


def combed(image, shift):
    """As a bidirectional scan has it: the odd rows are shifted."""
    image = image.copy()
    image[1::2] = ndimage.shift(image[1::2], (0, shift), mode="nearest")
    return image
