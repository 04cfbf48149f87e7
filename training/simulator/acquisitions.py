"""Images for the noise estimator: a scene, a detector, then processing and defects at random.

Processing acts on a pair, the clean image and the noisy one. The noise is their difference
afterwards, so no step needs a formula for what it does to noise. Defects come last, and are not
counted as noise.
"""

import io
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import fft, ndimage

from napari_edgewise.engine.unmeasured import padded

from .detectors import (
    coherent_speckle,
    filtered,
    frequency_grid,
    lesions,
    spreading_gains,
    with_coarse_noise,
)
from .scenes import SIDE, Plane, between, field, textured


@dataclass(frozen=True)
class Acquisition:
    """``noise`` is as it was before any clipping, and is NaN where the image holds no data."""

    image: Plane
    noise: Plane
    impulses: float


def _gaussian_gains(side: int, width: float) -> Plane:
    return np.exp(-2 * (np.pi * width * np.hypot(*frequency_grid(side))) ** 2)


def _oval(random: Generator, side: int) -> Plane:
    y, x = np.indices((side, side)) / side - random.uniform(0.35, 0.65, (2, 1, 1))
    return np.hypot(y / random.uniform(0.25, 0.6), x / random.uniform(0.25, 0.6)) < 1


def _region(random: Generator, clean: Plane) -> Plane:
    """Part of the frame: an oval, a box, some blobs, or the bright objects."""
    side, kind = len(clean), random.integers(4)
    if kind == 0:
        return _oval(random, side)
    if kind == 1:
        top, left = random.integers(0, side // 2, 2)
        return np.pad(np.ones((side - top, side - left), bool), ((top, 0), (left, 0)))
    relief = field(random, between(random, 40, 300), side=side)
    if kind == 2:
        relief = ndimage.gaussian_filter(clean, between(random, 0.5, 4)) + 1e-6 * relief
    return relief > np.quantile(relief, random.uniform(0.15, 0.93))


def _roughened(random: Generator, scene: Plane) -> Plane:
    """The scene with detail right down to the pixel, like grass from afar, in parts or all over."""
    side, stretch = len(scene), between(random, 1, 5) if random.random() < 0.5 else 1
    detail = field(random, between(random, 4, 100), random.uniform(0.5, 1.4), stretch, side)
    detail *= np.exp(
        random.uniform(0.1, 0.6) * field(random, between(random, 3, 60), 1.5, side=side)
    )
    if random.random() < 0.8:
        detail *= ndimage.gaussian_filter(1.0 * _region(random, scene), between(random, 0.5, 8))
    size = between(random, 0.01, 0.2) * max(scene.max(), 0.3)
    return scene + size * (detail + (random.random() < 0.7) * 2)


def _specimen(random: Generator, scenes: Plane, dense: Plane, side: int) -> tuple[Plane, bool]:
    """A square from 0 to about 1, and whether it is crowded with detail."""

    def drawn(pool: Plane, side: int) -> Plane:
        top, left = random.integers(0, SIDE - side + 1, 2)
        crop = pool[random.integers(len(pool)), top : top + side, left : left + side]
        return np.rot90(crop[:: random.choice([-1, 1])], random.integers(4)).astype(float)

    pool = dense if (crowded := random.random() < 0.3) else scenes
    if random.random() < 0.2:  # Binning makes any scene dense.
        factor, crowded = random.integers(2, 4), True
        count = -(-side // (part := SIDE // factor))
        alike = pool[random.integers(len(pool))][None] if random.random() < 0.7 else pool
        wide = np.block([[drawn(alike, part * factor) for _ in range(count)] for _ in range(count)])
        scene = wide.reshape(count * part, factor, -1, factor).mean((1, 3))[:side, :side]
    else:
        scene = drawn(pool, side)
    if random.random() < 0.12:
        scene = textured(random, scene)
    if random.random() < 0.14:  # Detail in some places, and none in others.
        inside = ndimage.gaussian_filter(1.0 * _region(random, scene), between(random, 0.5, 4))
        scene = scene + inside * (drawn(dense, side) - scene * random.integers(2))
    if random.random() < 0.15:
        scene = ndimage.gaussian_filter(scene, between(random, 0.5, 2 if crowded else 5))
    if random.random() < 0.035:  # A drawing, whose edges no lens has softened.
        scene = np.round(scene / (scene.max() + 1e-9) * random.integers(1, 5))
    if random.random() < 0.025:  # Smooth relief, which a correlated noise would resemble.
        scene = ndimage.gaussian_filter(random.random(scene.shape), between(random, 1.2, 4))
        scene, crowded = (scene - scene.min()) / np.ptp(scene), True
    if random.random() < 0.16:
        scene = _roughened(random, scene)
    scene = np.maximum(scene, 0) / max(scene.max(), 0.3)
    if random.random() < 0.06:  # A few things on black.
        scene = np.maximum(scene - np.quantile(scene, random.uniform(0.5, 0.99)), 0)
    elif random.random() < 0.12:  # Transmitted light.
        scene = np.exp(-scene * between(random, 0.3, 4))
    return scene * (random.random() > 0.025), crowded


def _gaussian(random: Generator, scene: Plane, snr: float) -> Plane:
    noise = random.standard_normal(scene.shape)
    if random.random() < 0.12:  # A maximum projection.
        noise = random.standard_normal((random.integers(2, 9), *scene.shape)).max(0)
        noise -= noise.mean()
    elif random.random() < 0.08:  # Each pixel has its own read noise, as in an sCMOS camera.
        noise *= random.lognormal(0, random.uniform(0.1, 0.5), scene.shape)
    return np.array([snr * scene, snr * scene + noise])


def _photons(random: Generator, scene: Plane, snr: float) -> Plane:
    peak = between(random, 0.05, 5) if random.random() < 0.1 else snr**2
    clean = peak * (scene + between(random, 0.001, 0.7) * (random.random() < 0.8)) + 1e-3
    noisy = random.poisson(clean).astype(float)
    if random.random() < 0.3:  # A photomultiplier's pulses differ in size.
        spread = random.uniform(0.05, 1)
        noisy = random.gamma(noisy / spread, spread)
    if random.random() < 0.6:
        noisy += random.normal(0, between(random, 0.03, 1 + 0.5 * peak**0.5), scene.shape)
    return np.array([clean, noisy])


def _speckle(random: Generator, scene: Plane, snr: float) -> Plane:
    clean = scene + between(random, 0.005, 1)
    if random.random() < 0.65:
        return np.array([clean, clean * random.gamma(snr**2, snr**-2, scene.shape)])
    factors = coherent_speckle(random, len(scene))[0] ** random.choice([0.5, 1])
    return np.array([clean, clean * factors / factors.mean()])


def _log_speckle(random: Generator, scene: Plane, snr: float) -> Plane:
    noise = np.log(coherent_speckle(random, len(scene))[0] + between(random, 0.003, 0.2))
    clean = scene * between(random, 1.5, 15)
    return np.array([clean, clean + (noise - noise.mean()) / noise.std()])


def _rician(random: Generator, scene: Plane, snr: float) -> Plane:
    clean = snr * scene * (_oval(random, len(scene)) | (random.random() < 0.3))
    real, imaginary = random.standard_normal((2, *scene.shape))
    return np.array([np.hypot(clean, 1.2), np.hypot(clean + real, imaginary)])


def _tomography(random: Generator, scene: Plane, snr: float) -> Plane:
    """Part of an oval body, by filtered back-projection with a soft or sharp kernel.

    Rays that cross more of the body, or a bone, are noisier, and leave streaks along their way.
    """
    side, (y, x) = len(scene), frequency_grid(len(scene))
    radius, angle = np.hypot(y, x), np.arctan2(y, x)
    kernel = np.exp(-((radius / between(random, 0.17, 0.65)) ** random.uniform(1.5, 5)))
    ramp = (radius + between(random, 0.003, 0.04)) * kernel
    wide = side * between(random, 0.3, 2)
    tall, attenuation = wide * random.uniform(0.55, 1), random.uniform(2, 8) / (2 * wide)
    down, across = np.indices(scene.shape) - side / 2 - random.uniform(-0.7, 0.7, (2, 1, 1)) * tall
    bones = random.uniform(-0.7, 0.7, (random.integers(4), 2)) * tall
    noise, sectors = np.zeros(scene.shape), 8
    for heading in (np.arange(sectors) + random.random()) * np.pi / sectors:
        sin, cos = np.sin(heading), np.cos(heading)
        place, half = down * sin + across * cos, np.hypot(tall * sin, wide * cos)
        depth = (
            attenuation * 2 * tall * wide / half * np.sqrt(np.maximum(1 - (place / half) ** 2, 0))
        )
        for bone in bones:
            depth += 0.8 / (1 + ((place - bone @ (sin, cos)) / (0.15 * tall)) ** 4)
        sector = np.sqrt(ramp * np.exp(8 * (np.cos(2 * (angle - heading)) - 1)))
        noise += np.exp(depth / 2) * filtered(random.standard_normal(scene.shape), sector)
    body = np.hypot(down / tall, across / wide) < 1
    # Tissue is even within an organ.
    tissue = ndimage.gaussian_filter(scene, between(random, 0.5, 2.5))
    if random.random() < 0.6:
        tissue = 0.8 * np.round(tissue * (count := random.integers(2, 8))) / count + 0.2 * tissue
    clean = filtered(
        body * (tissue * between(random, 4, 60) + between(random, 10, 80)), np.sqrt(kernel)
    )
    pair = np.array([clean, clean + noise / noise[body | (body.mean() < 0.1)].std()])
    return pair if random.random() < 0.6 else pair.swapaxes(1, 2)


def _few_photons(random: Generator, scene: Plane, snr: float) -> Plane:
    """Single photons on black, as a confocal counts them or as pulses of uneven height."""
    if random.random() < 0.5:
        scene = np.maximum(scene - np.quantile(scene, random.uniform(0.3, 0.97)), 0)
    scene = ndimage.gaussian_filter(scene, random.uniform(0.5, 1.5))
    clean = between(random, 0.3, 60) * scene / (scene.max() + 1e-9) + between(random, 1e-4, 0.2)
    noisy = random.poisson(clean).astype(float)
    if random.random() < 0.5:
        spread = random.uniform(0.05, 1)
        noisy = random.gamma(noisy / spread, spread)
        noisy += random.normal(0, between(random, 0.003, 0.1), scene.shape) * random.integers(2)
    return np.array([clean, noisy])


def _noise_free(random: Generator, scene: Plane, snr: float) -> Plane:
    """An image whose only noise is rounding. Some are drawings of lines or patches."""
    if random.random() < 0.15:
        y, x = np.indices(scene.shape)
        scene = 1.0 * ((y % random.integers(4, 30) == 0) | (x % random.integers(4, 30) == 0))
    elif random.random() < 0.2:
        scene = 1.0 * (scene > np.quantile(scene, random.uniform(0.3, 0.97)))
    clean = (scene + 1e-4 * random.random(scene.shape)) * between(
        random, 100, 1e3 if random.random() < 0.7 else 1e5
    )
    return np.array([clean, clean.round()])


_DETECTORS = {
    _gaussian: 0.27,
    _few_photons: 0.07,
    _photons: 0.35,
    _speckle: 0.1,
    _log_speckle: 0.04,
    _rician: 0.035,
    _tomography: 0.1,
    _noise_free: 0.035,
}


def _correlated(random: Generator, pair: Plane) -> Plane:
    """A camera or an amplifier spreads the noise, alone or along with the picture."""
    side, (clean, noisy) = pair.shape[1], pair
    gains = spreading_gains(random, side)
    if random.random() < 0.1:
        gains = _gaussian_gains(side, between(random, 1, 3))
    noise = filtered(noisy - clean, gains)
    if clean.mean() < 3 or random.random() < 0.6:
        clean = filtered(clean, gains)
    # Some white noise may be added later, and a faint part may reach further.
    for width, most in (0, 0.5), (between(random, 1.2, 4), 0.45):
        if random.random() < 0.3:
            shuffled = (noisy - pair[0]) * random.choice([-1, 1], noisy.shape)
            more = filtered(shuffled, _gaussian_gains(side, width))
            noise += more * between(random, 0.08, most) * noise.std() / (more.std() + 1e-12)
    return np.array([clean, clean + noise])


def _demosaiced(random: Generator, pair: Plane) -> Plane:
    """A colour camera sees one colour at each pixel, and interpolates and mixes the three."""
    side, (clean, noisy) = pair.shape[1], pair
    y, x = np.indices(clean.shape) + random.integers(0, 2, (2, 1, 1))
    sites = np.array([y % 2 * (x % 2), (y + x) % 2, (1 - y % 2) * (1 - x % 2)])
    # White balance makes some colours noisier.
    raw = sum(sites * random.lognormal(0, 0.25, (3, 1, 1))) * (noisy - clean)
    down, across = (np.cos(2 * np.pi * each) for each in frequency_grid(side))
    sparse, green = (1 + down) * (1 + across), 1 + (down + across) / 2
    colours = filtered(raw * sites, np.array([sparse, green, sparse]))
    if random.random() < 0.6:  # Each colour borrows fine detail from the others.
        own = filtered(
            raw * (1 - sites), 1 - (np.cos(2 * np.arccos(down)) + np.cos(2 * np.arccos(across))) / 2
        )
        colours += random.uniform(0.2, 0.7) * own
    mixes = np.eye(3)[random.integers(3)] - random.uniform(0, 0.3), random.dirichlet([1, 3, 1])
    noise = np.tensordot(mixes[random.integers(2)] * random.lognormal(0, 0.3, 3), colours, 1)
    noise *= raw.std() / (noise.std() + 1e-12)
    if random.random() < 0.5:  # Smoothing the colours leaves blotches.
        blotches = filtered(
            raw * random.choice([-1, 1], raw.shape), _gaussian_gains(side, between(random, 1, 4))
        )
        noise += blotches * random.uniform(0.15, 0.55) * raw.std() / (blotches.std() + 1e-12)
    clean = ndimage.gaussian_filter(clean, random.uniform(0.5, 1.2))
    return np.array([clean, clean + noise])


def _sharpened(random: Generator, pair: Plane) -> Plane:
    """By Wiener deconvolution, or by an unsharp mask."""
    blur = _gaussian_gains(pair.shape[1], between(random, 0.7, 2.5))
    if random.random() < 0.35:
        return filtered(pair, 1 + between(random, 0.3, 3) * (1 - blur))
    blurred = pair - pair[0] + filtered(pair[0], blur)
    return filtered(blurred, blur / (blur**2 + between(random, 0.001, 0.2)))


def _uneven(random: Generator, pair: Plane) -> Plane:
    relief = field(random, between(random, 100, 500), side=pair.shape[1])
    factor = np.exp(random.uniform(0.1, 0.6) * relief)
    return pair * factor if random.random() < 0.3 else pair[0] + (pair - pair[0]) * factor


def _noisy_air(random: Generator, pair: Plane) -> Plane:
    """Fill part of the frame with pure noise, as air looks in a ratio of two scans."""
    low, high = pair[0].min(), pair[0].max() + 3 * np.std(pair[1] - pair[0])
    air = random.uniform(low, high, pair[0].shape)
    if random.random() < 0.5:
        air = random.normal((low + high) / 2, (high - low) * between(random, 0.1, 0.5), air.shape)
    return np.where(_region(random, pair[0]), pair, [np.full(air.shape, air.mean()), air])


def _resampled(pair: Plane, matrix: Plane, shift: Plane, order: int, mode: str) -> Plane:
    centre = np.full(2, pair.shape[1] / 2)
    offset = centre - matrix @ centre + shift
    matrix = matrix if matrix[0, 1] else matrix.diagonal()
    return np.array(
        [ndimage.affine_transform(each, matrix, offset, order=order, mode=mode) for each in pair]
    )


def _rotated(random: Generator, pair: Plane) -> Plane:
    angle = random.uniform(-0.8, 0.8) * random.choice([0.1, 1])
    matrix = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    order, mode = random.choice([0, 1, 1, 1, 3, 3]), random.choice(["constant", "reflect"])
    return _resampled(pair, matrix, random.random(2), order, mode)


def _shifted(random: Generator, pair: Plane) -> Plane:
    return _resampled(pair, np.eye(2), random.uniform(-1, 1, 2), random.choice([1, 3]), "reflect")


def _enlarged(random: Generator, pair: Plane) -> Plane:
    factors = np.full(2, random.choice([2, between(random, 1.1, 2.5), between(random, 1.5, 5)]))
    if random.random() < 0.15:
        factors[random.integers(2)] = 1
    if random.random() < 0.2:  # By filling k-space with zeros.
        side = pair.shape[1]
        spectra = fft.dctn(pair[:, : int(side / factors[0]), : int(side / factors[1])], axes=(1, 2))
        return fft.idctn(spectra, s=(side, side), axes=(1, 2))
    order = random.choice([0, 1, 1, 1, 3, 3, 3])
    large = _resampled(pair, np.diag(1 / factors), random.random(2), order, "reflect")
    # At times the picture is sharper than its noise.
    return large if random.random() < 0.85 else large - large[0] + pair[0]


def _without_background(random: Generator, pair: Plane) -> Plane:
    width = between(random, 3, 25)
    if random.random() < 0.6:
        return pair - filtered(pair, _gaussian_gains(pair.shape[1], width))
    smooth = ndimage.gaussian_filter(pair[1], 1)
    return pair - ndimage.grey_opening(smooth, int(2 * width))


def _gamma(random: Generator, pair: Plane) -> Plane:
    black = pair[1].min() if random.random() < 0.6 else min(0, pair[0].min())
    exponent = random.uniform(0.4, 0.9) if random.random() < 0.75 else random.uniform(1.1, 2.2)
    return np.maximum(pair - black, 0) ** exponent


def _cut_off(random: Generator, pair: Plane) -> Plane:
    return np.maximum(pair, np.quantile(pair[1], between(random, 0.02, 0.5)))


def _median(random: Generator, pair: Plane) -> Plane:
    return ndimage.median_filter(pair, (1, 3, 3))


def _jpeg(random: Generator, pair: Plane) -> Plane:
    """JPEG compression. The noise is measured against the clean image saved at full quality."""
    pair = (pair - pair.min()) * random.uniform(100, 255) / (np.ptp(pair) + 1e-12)
    quality, shift, coded = int(random.integers(40, 98)), random.integers(0, 8, 2), []
    for each in pair:
        file = io.BytesIO()
        pixels = np.roll(each.round().astype(np.uint8), shift, (0, 1))
        Image.fromarray(pixels).save(file, "JPEG", quality=quality if coded else 100)
        coded.append(np.roll(np.asarray(Image.open(file), float), -shift, (0, 1)))
    # A codec also drops detail. So the noise is taken to be no more than it was before.
    noise = coded[1] - coded[0]
    noise *= min(1, 1.1 * np.std(pair[1] - pair[0]) / (noise.std() + 1e-12))
    return np.array([coded[1] - noise, coded[1]])


# The steps in order, each with its probability. The first three are skipped for CT and log speckle,
# whose noise may be correlated already.
_PROCESSING = {
    _correlated: 0.24,
    _demosaiced: 0.07,
    _sharpened: 0.045,
    _uneven: 0.12,
    _noisy_air: 0.02,
    _cut_off: 0.03,
    _without_background: 0.07,
    _gamma: 0.08,
    _median: 0.01,
    _rotated: 0.07,
    _shifted: 0.06,
    _enlarged: 0.12,
    _jpeg: 0.04,
}


def _with_defects(random: Generator, image: Plane, sigma: float) -> tuple[Plane, float]:
    """Add stripes, pickup, hot pixels and impulses at random. Return the impulses' fraction too."""
    side, impulses = len(image), 0.0
    if random.random() < 0.07:
        shape = (side, 1) if random.random() < 0.5 else side
        image = image + sigma * between(random, 0.1, 3) * random.standard_normal(shape)
    if random.random() < 0.03:
        phases = np.indices(image.shape).T @ random.uniform(-1.2, 1.2, 2)
        image = image + sigma * between(random, 0.2, 3) * np.sin(phases)
    if random.random() < 0.12:
        hot = random.random(image.shape) < between(random, 2e-4, 1e-2)
        heights = (
            between(random, 5, 200 if random.random() < 0.8 else 1e6)
            * random.choice([1, 1, 1, -1])
            * sigma
        )
        image = image + hot * heights * random.lognormal(0, 0.5, image.shape)
    if random.random() < 0.055:
        impulses, values = between(random, 0.01, 0.35), random.random(image.shape)
        values = [values, values.round(), 1.0][random.choice(3, p=[0.35, 0.5, 0.15])]
        beyond = random.uniform(0, 1, 2) * random.integers(2)
        values = values * (1 + beyond.sum()) - beyond[0]
        hit = random.random(image.shape) < impulses
        image = np.where(
            hit, np.nanmin(image) + (np.nanmax(image) - np.nanmin(image)) * values, image
        )
    return image, impulses


def linear_pair(random: Generator, scene: Plane) -> Plane:
    """A clean and a noisy image, after only such processing as keeps the mean of the noise at 0."""
    detector = (_gaussian, _photons, _photons, _tomography)[random.integers(4)]
    pair = detector(random, scene, between(random, 2, 40))
    if detector is _tomography:
        clean, noisy = pair + lesions(random, len(scene)) * np.std(pair[1] - pair[0])
        return np.array([with_coarse_noise(clean, noisy), noisy])
    for step in _correlated, _demosaiced, _sharpened, _uneven, _shifted:
        if random.random() < _PROCESSING[step]:
            pair = step(random, pair)
    return pair


def acquire(random: Generator, scenes: Plane, dense: Plane, side: int) -> Acquisition:
    """A square image, whose side is even and at most that of the scenes."""
    scene, crowded = _specimen(random, scenes, dense, side)
    snr = between(random, 4, 300) if crowded else between(random, 1.5, 200)
    snr = between(random, 200, 3000) if random.random() < 0.02 else snr
    detector = list(_DETECTORS)[random.choice(len(_DETECTORS), p=list(_DETECTORS.values()))]
    first = (pair := detector(random, scene, snr))[0]
    for index, (step, probability) in enumerate(_PROCESSING.items()):
        spared = index < 3 and detector in (_tomography, _log_speckle)
        if random.random() < probability and not spared:
            pair = step(random, pair)
    clean, image = pair
    sigma = float(np.std(image - clean)) + 1e-9
    if random.random() < 0.25:
        step = min(sigma * between(random, 0.1, 2.5), np.ptp(image) / 6 + 1e-9)
        image = np.round(image / step) * step
    noise = np.where(image == clean, np.nan, image - clean)
    if detector is _tomography and np.array_equal(pair[0], first) and random.random() < 0.6:
        image = np.maximum(
            image, -random.uniform(0, 1.5)
        )  # A scanner stores nothing far under air.
    elif random.random() < 0.2:
        cut = between(random, 0.01, 0.6) if random.random() < 0.7 else random.uniform(0.4, 0.93)
        image = np.maximum(image, np.quantile(image, cut, method="lower"))
        if random.random() < 0.2:  # The clipped background may be taken for padding.
            image[padded(image[None], image.min())[0]] = np.nan
    if np.isnan(image).all():
        return acquire(random, scenes, dense, side)
    if random.random() < 0.1:
        top = np.nanquantile(image, 1 - between(random, 0.003, 0.45), method="higher")
        image = np.minimum(image, top)
    image, impulses = _with_defects(random, image, sigma)
    if random.random() < 0.16:
        inside = _region(random, clean)
        fill = random.choice([np.nan, np.nanmin(image) - sigma * between(random, 0.1, 50)])
        if np.isnan(fill) and random.random() < 0.25:
            inside = random.random(image.shape) > between(random, 0.005, 0.3)
        image, noise = np.where(inside, image, fill), np.where(inside, noise, np.nan)
    if random.random() < 0.02 and not np.isnan(image).all():  # A strip with print on it.
        rows, peak = random.integers(4, side // 4 + 5), np.nanmax(image)
        strokes = random.random((rows // 2 + 1, side // 2)) < 0.3
        image[:rows] = np.where(strokes.repeat(2, 0).repeat(2, 1)[:rows], peak, np.nanmin(image))
        noise[:rows] = np.nan
    return Acquisition(image, np.where(np.isnan(image), np.nan, noise), impulses)
