"""Noise for training: what a detector makes of a scene, and what an estimate would say of it.

The truth is always the mean of many such exposures, clipping included, so that the network learns
to keep means. The noise model that it is given is a little wrong, as a real estimate is.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from napari_edgewise import NoiseModel
from napari_edgewise.filters.learned.features import TABLE_SIDE

from .scenes import Plane, between, field


@dataclass(frozen=True)
class Exposure:
    """The stated variance is ``scale**2 * (dark + gain * t + (speckle * t)**2)``.

    ``t`` is the level above ``offset``, and ``power`` is the noise's spectrum, or None if white.
    """

    noisy: Plane
    truth: Plane
    dark: float = 0.0
    gain: float = 0.0
    speckle: float = 0.0
    offset: float = 0.0
    scale: Plane | float = 1.0
    power: Plane | None = None

    def sigma_at(self, level: Plane) -> Plane:
        signal = np.maximum(level - self.offset, 0)
        variance = self.dark + self.gain * signal + (self.speckle * signal) ** 2
        return (self.scale * np.sqrt(variance)).astype(np.float32)


def frequency_grid(side: int) -> tuple[Plane, Plane]:
    return fft.fftfreq(side)[:, None], fft.rfftfreq(side)[None]


def filtered(plane: Plane, gains: Plane) -> Plane:
    return fft.irfft2(fft.rfft2(plane) * gains)


def _variance(power: Plane) -> float:
    return float(fft.irfft2(power)[0, 0])


def spreading_gains(random: Generator, side: int) -> Plane:
    """The gain at each frequency of something that spreads noise. It keeps the mean."""
    y, x = frequency_grid(side)
    kind = random.choice(6, p=[0.4, 0.14, 0.16, 0.14, 0.08, 0.08])
    if kind == 0:  # A camera's own smoothing.
        width = between(random, 0.35, 1.4) * random.lognormal(0, 0.05, 2)
        return _blur(y, width[0]) * _blur(x, width[1])
    if kind == 1:  # Correlation that reaches further along one axis.
        return _blur(y, between(random, 0.2, 1)) * _blur(x, between(random, 0.4, 2.2))
    if kind == 2:  # A slow amplifier along the lines of a scan.
        kept = between(random, 0.03, 0.75)
        return (1 - kept) / (1 - kept * np.exp(-2j * np.pi * x)) + 0 * y
    if kind == 3:  # A shift by part of a pixel.
        down, right = random.uniform(0, 0.5, 2)
        along_y = 1 - down + down * np.exp(-2j * np.pi * y)
        return along_y * (1 - right + right * np.exp(-2j * np.pi * x))
    if kind == 4:  # Enlargement, or a cut in k-space.
        cut, steepness = random.uniform(0.2, 0.45), between(random, 4, 30)
        return 1 / (1 + (abs(y) / cut) ** steepness) / (1 + (abs(x) / cut) ** steepness)
    width = between(random, 0.4, 1)  # Smoothing, then sharpening.
    sharpening = 1 + random.uniform(0.2, 1.2) * (1 - _blur(y, 2 * width) * _blur(x, 2 * width))
    return _blur(y, width) * _blur(x, width) * sharpening


def _blur(frequencies: Plane, width: float) -> Plane:
    steps = np.arange(-7, 8)
    taps = np.exp(-0.5 * (steps / width) ** 2)
    return np.cos(2 * np.pi * frequencies[..., None] * steps) @ (taps / taps.sum())


def _contrast(random: Generator) -> float:
    """The scene's peak, in sigmas."""
    return between(random, 40, 2000) if random.random() < 0.07 else between(random, 2, 40)


def gaussian(random: Generator, scene: Plane) -> Exposure:
    truth = scene * _contrast(random) * (-1 if random.random() < 0.15 else 1)
    return Exposure(truth + random.standard_normal(scene.shape), truth, dark=1)


def photons(random: Generator, scene: Plane) -> Exposure:
    """A camera, a photon counter, or a photomultiplier whose pulses differ in size."""
    peak = between(random, 0.2, 3000) if random.random() < 0.35 else between(random, 3, 120)
    truth = peak * (np.maximum(scene, 0) + between(random, 0.003, 0.7))
    noisy, gain, dark = random.poisson(truth).astype(float), 1.0, 0.0
    if random.random() < 0.5:
        spread = random.uniform(0.05, 1)
        noisy, gain = random.gamma(noisy / spread, spread), 1 + spread
    if random.random() < 0.75:
        dark = between(random, 0.03, 0.4 + 0.7 * np.sqrt(peak)) ** 2
        noisy += random.normal(0, np.sqrt(dark), scene.shape)
    # An estimate knows the noise model only from the darkest level that it saw.
    offset = truth.min() * random.uniform(0, 1.3)
    dark = (dark + gain * offset) * random.lognormal(0, 0.15)
    return Exposure(noisy, truth, dark, gain, offset=offset)


def coherent_speckle(
    random: Generator, side: int, planes: tuple[int, ...] = ()
) -> tuple[Plane, Plane | None]:
    """Intensities of mean 1 from a few coherent looks, and their spectrum."""
    looks = int(between(random, 1, 5))
    if random.random() < 0.5:
        looks = looks if random.random() < 0.6 else between(random, 4, 60)
        return random.gamma(looks, 1 / looks, (*planes, side, side)), None
    y, x = frequency_grid(side)
    gains = _blur(y, between(random, 0.35, 1.2)) * _blur(x, between(random, 0.35, 1.6))
    waves = filtered(random.standard_normal((2 * looks, *planes, side, side)), gains)
    power = fft.rfft2(fft.irfft2(gains**2) ** 2).real
    return np.mean(waves**2, 0) / _variance(gains**2), power


def speckle(random: Generator, scene: Plane) -> Exposure:
    factors, power = coherent_speckle(random, scene.shape[-1], scene.shape[:-2])
    if random.random() < 0.4:
        factors = np.sqrt(factors) / np.sqrt(factors).mean()
    truth = np.maximum(scene, 0) + between(random, 0.03, 1)
    return Exposure(truth * factors, truth, speckle=float(factors.std()), power=power)


def log_speckle(random: Generator, scene: Plane) -> Exposure:
    """Speckle on a scale of decibels, as OCT and ultrasound are shown."""
    factors, power = coherent_speckle(random, scene.shape[-1], scene.shape[:-2])
    noise = np.log(factors + between(random, 0.003, 0.2))
    truth, side = scene * between(random, 1.5, 12), scene.shape[-1]
    # Tissue scatters unevenly, and that mottle goes with the speckle when scans are averaged.
    mottle = field(random, between(random, 8, 30), 2.5, side=side) * random.uniform(0.4, 1.2)
    noise = (noise - noise.mean()) / noise.std() + mottle * np.sqrt(np.clip(scene + 0.03, 0, 1))
    return Exposure(truth + noise, truth, dark=1, power=power)


def lesions(random: Generator, side: int) -> Plane:
    """Faint, wide discs, in sigmas. A denoiser that has not seen them erases them."""
    canvas, (y, x) = np.zeros((side, side)), np.ogrid[:side, :side]
    for _ in range(random.poisson(side**2 / between(random, 500, 3000))):
        distance = np.hypot(y - random.uniform(0, side), x - random.uniform(0, side))
        inside = np.clip((between(random, 2.5, 9) - distance) / 1.5 + 0.5, 0, 1)
        canvas += inside * between(random, 0.4, 1.6) * random.choice([-1, 1])
    return canvas


def with_coarse_noise(truth: Plane, noisy: Plane) -> Plane:
    """The target for CT, whose noise has little that is coarse: that little is left in.

    The least squared error would halve the contrast of a faint, wide lesion, and could hide it.
    """
    return truth + ndimage.gaussian_filter(noisy - truth, 1.6, axes=(-2, -1))


def streaks(random: Generator, scene: Plane) -> Exposure:
    """Filtered back-projection: little coarse noise, and rays whose direction changes by place."""
    side = scene.shape[-1]
    y, x = frequency_grid(side)
    radius, angle = np.hypot(y, x), np.arctan2(y, x)
    ramp = (radius + 0.01) * np.exp(-((radius / between(random, 0.2, 0.8)) ** random.uniform(2, 5)))
    noise, power, total = np.zeros(scene.shape), np.zeros(radius.shape), np.zeros(scene.shape)
    heading = random.uniform(0, np.pi) if random.random() < 0.5 else 0
    for _ in range(2):
        rays = np.exp(between(random, 0.1, 4) * np.cos(2 * (angle - random.normal(heading, 0.5))))
        part = ramp * rays / _variance(ramp * rays)
        weight = np.exp(0.5 * field(random, 200, side=side))
        noise += weight * filtered(random.standard_normal(scene.shape), np.sqrt(part))
        power, total = power + part, total + weight**2
    truth = scene * between(random, 3, 50) + lesions(random, side)
    noise *= np.exp(random.uniform(0, 0.25) * field(random, 200, side=side)) / np.sqrt(total)
    # Half the time, state it as photon noise, as an estimate often does: dense tissue is noisier.
    stated = Exposure(truth, truth, dark=1, power=power)
    if random.random() < 0.5:
        stated = replace(stated, gain=between(random, 0.3, 4) / max(truth.max(), 3))
    sigma = stated.sigma_at(truth)
    follows = random.uniform(0.3, 1)
    noisy = truth + noise * sigma**follows * sigma.mean() ** (1 - follows)
    return replace(stated, noisy=noisy, truth=with_coarse_noise(truth, noisy))


def _with_noisy_pixels(random: Generator, shot: Exposure) -> Exposure:
    """In an sCMOS camera each pixel has its own read noise, and a few have far more."""
    shape, usual = shot.truth.shape[-2:], np.sqrt(shot.truth.mean()) * between(random, 0.2, 1)
    sigmas = usual * random.lognormal(0, random.uniform(0.1, 0.3), shape)
    is_noisy = random.random(shape) < between(random, 0.003, 0.05)
    sigmas *= 1 + is_noisy * random.exponential(between(random, 1.5, 5), shape)
    noisy = shot.noisy + sigmas * random.standard_normal(shot.truth.shape)
    # An estimate takes the noisiest pixels for outliers.
    return replace(shot, noisy=noisy, dark=shot.dark + np.mean(np.minimum(sigmas, 3 * usual) ** 2))


def correlated_in_depth(random: Generator, shot: Exposure) -> tuple[Exposure, float]:
    """A stack whose planes share noise, and the correlation that an estimate would give."""
    noise, truth = shot.noisy - shot.truth, shot.truth
    if random.random() < 0.25:  # A camera's fixed pattern.
        fraction = between(random, 0.03, 0.3)
        pattern = random.standard_normal(truth.shape[1:]) * shot.sigma_at(truth)
        noisy = shot.noisy + pattern * np.sqrt(fraction / (1 - fraction))
        scale = shot.scale / np.sqrt(1 - fraction)
        return replace(shot, noisy=noisy, scale=scale), fraction * (fraction > 0.1)
    beside = random.uniform(0.05, 0.7) * np.array([1, random.integers(2)])
    taps = np.insert(beside, 1, 1) / (1 + beside.sum())
    noise = ndimage.correlate1d(noise, taps, 0, mode="nearest")
    if truth.mean() < 3 or random.random() < 0.6:
        truth = ndimage.correlate1d(truth, taps, 0, mode="nearest")
    correlation = taps[1:] @ taps[:-1] / (taps @ taps) * random.uniform(0.85, 1.05)
    scale = shot.scale * np.linalg.norm(taps)
    return replace(shot, noisy=truth + noise, truth=truth, scale=scale), correlation


def _spread(random: Generator, shot: Exposure) -> Exposure:
    """Correlate white noise, alone or along with the image."""
    side = shot.truth.shape[-1]
    gains = spreading_gains(random, side)
    noise, power = filtered(shot.noisy - shot.truth, gains), abs(gains) ** 2
    sparse = shot.gain > 0 and shot.truth.mean() < 3
    truth = filtered(shot.truth, gains) if sparse or random.random() < 0.4 else shot.truth
    y, x = frequency_grid(side)
    # White noise may be added later, and a weak correlation may reach beyond an estimate's lags.
    for far in False, True:
        if not sparse and random.random() < 0.3:
            width = between(random, 1.2, 3)
            more = (_blur(y, width) * _blur(x, width)) ** 2 if far else np.ones(power.shape)
            more *= between(random, 0.01, 0.1 if far else 0.3) * _variance(power) / _variance(more)
            added = filtered(random.standard_normal(truth.shape), np.sqrt(more))
            noise += added * shot.sigma_at(truth)
            power = power + more * (not far)
    scale = np.sqrt(_variance(power))
    return replace(shot, noisy=truth + noise, truth=truth, scale=scale, power=power)


def _varying_by_place(random: Generator, shot: Exposure, most: float, stated: bool) -> Exposure:
    factor = np.exp(random.uniform(0, most) * field(random, 200, side=shot.truth.shape[-1]))
    noisy = shot.truth + (shot.noisy - shot.truth) * factor
    return replace(shot, noisy=noisy, scale=shot.scale * factor if stated else shot.scale)


def _clipped(random: Generator, shot: Exposure) -> Exposure:
    low, high = -np.inf, np.inf
    if random.random() < 0.65:
        low = np.quantile(shot.noisy, between(random, 0.01, 0.4))
    else:
        high = np.quantile(shot.noisy, 1 - between(random, 0.003, 0.15))
    sigma = shot.sigma_at(shot.truth) + 1e-9
    draws = np.sort(((shot.noisy - shot.truth) / sigma).ravel()).reshape(32, -1).mean(1)
    exposures = shot.truth + np.multiply.outer(draws - draws.mean(), sigma)
    truth = np.clip(exposures, low, high).mean(0)
    return replace(shot, noisy=np.clip(shot.noisy, low, high), truth=truth)


def _rounded(random: Generator, shot: Exposure) -> Exposure:
    step = random.uniform(0.2, 1.6) * shot.sigma_at(shot.truth).min() + 1e-9
    shift = random.random()
    noisy = (np.round(shot.noisy / step + shift) - shift) * step
    return replace(shot, noisy=noisy, dark=shot.dark + step**2 / 12 / np.mean(shot.scale) ** 2)


def _padded(random: Generator, shot: Exposure) -> Exposure:
    """A region of one value with no noise, such as the corners of a scan."""
    outside = field(random, 300, side=shot.truth.shape[-1]) > random.uniform(0, 1.2)
    value = shot.truth.min() - random.uniform(0, 3) * shot.sigma_at(shot.truth).mean()
    noisy, truth = (np.where(outside, value, plane) for plane in (shot.noisy, shot.truth))
    return replace(shot, noisy=noisy, truth=truth)


_DETECTORS = {photons: 0.5, gaussian: 0.28, speckle: 0.04, log_speckle: 0.08, streaks: 0.1}


def expose(random: Generator, scene: Plane) -> Exposure:
    """A square scene or a stack of them, whose side is a multiple of 8, through a detector."""
    detector = list(_DETECTORS)[random.choice(len(_DETECTORS), p=list(_DETECTORS.values()))]
    shot = detector(random, scene)
    if detector is photons and random.random() < 0.28:
        shot = _with_noisy_pixels(random, shot)
    if detector in (photons, gaussian) and random.random() < 0.42:
        shot = _spread(random, shot)
    # Sparse photons are not scaled about their mean, as empty pixels would then reveal the truth.
    if detector is not speckle and not (detector is photons and shot.truth.min() < 3):
        for probability, most, stated in (0.1, 0.5, True), (0.2, 0.12, False):
            if random.random() < probability:
                shot = _varying_by_place(random, shot, most, stated)
    if detector is not speckle and random.random() < (0.5 if detector is log_speckle else 0.15):
        shot = _clipped(random, shot)
    if random.random() < 0.12:
        shot = _rounded(random, shot)
    if random.random() < 0.02:
        shot = _padded(random, shot)
    sigma = shot.sigma_at(shot.truth)
    if shot.gain and sigma.max() < 1.6 * sigma.min() and random.random() < 0.4:
        shot = replace(shot, dark=float(np.mean(sigma**2)), gain=0.0, scale=1.0)
    return replace(shot, scale=shot.scale * random.lognormal(0, 0.055))


def with_blotches(random: Generator, shot: Exposure) -> Exposure:
    """Add blotches that the stated model misses, as cameras that smooth their noise often leave."""
    if shot.power is None or (shot.gain and shot.truth.mean() < 3):
        return shot
    table = fft.irfft2(shot.power) / _variance(shot.power)
    if min(table[0, 1], table[1, 0]) < 0.3 or table[:4, :4].min() < -0.03:
        return shot
    blotches = field(random, between(random, 7, 20), 3, side=shot.truth.shape[-1])
    added = random.uniform(0.15, 0.4) * blotches * shot.sigma_at(shot.truth)
    return replace(shot, noisy=shot.noisy + added)


def expose_faintly(random: Generator, scene: Plane) -> Exposure:
    """Expose the scene on a flat background, scaled so that a height of 1 is a few sigmas."""
    signal, background = scene * between(random, 2.5, 5), between(random, 3, 300)
    if random.random() < 0.6:
        shot = Exposure(signal + random.standard_normal(scene.shape), signal, dark=1)
    else:
        truth = background + signal * np.sqrt(background)
        shot = Exposure(random.poisson(truth).astype(float), truth, gain=1)
    return replace(shot, scale=random.lognormal(0, 0.04))


def spot_like_noise(random: Generator, side: int, margin: int) -> Exposure:
    """Noise alone, at the worst place of a large image, where by chance it looks like a spot."""
    places, width = random.uniform(margin, side - margin, (2, 1)), between(random, 0.7, 2.4)
    spot = np.outer(*np.exp(-0.5 * ((np.arange(side) - places) / width) ** 2))
    spot /= np.linalg.norm(spot)
    noise = random.standard_normal((side, side))
    noise += (random.uniform(3.8, 5.1) - np.vdot(noise, spot)) * spot
    return Exposure(noise, np.zeros((side, side)), dark=1, scale=random.lognormal(0, 0.02))


def stated_autocorrelation(random: Generator, shot: Exposure) -> Plane:
    """The table by lag that an estimate would give. It misses weak and distant correlations."""
    y, x = np.indices((TABLE_SIDE, TABLE_SIDE))
    white = 1.0 * (y + x == 0)
    if shot.power is None:
        return white
    table = fft.irfft2(shot.power)
    found = (table[y, x] + table[y, -x]) / 2 / table[0, 0]
    if abs(found - white).max() < 0.06 and random.random() < 0.5:
        return white
    if random.random() < 0.07:  # A model with no table assumes a Gaussian autocorrelation.
        return found[1, 0] ** y**2 * found[0, 1] ** x**2
    rings = np.maximum(y, x)
    found *= np.where(rings > 1, random.uniform(0.7, 1.05), 1) * random.normal(1, 0.04)
    found += random.normal(0, 0.008, found.shape) * (rings < 3)
    seen = np.array([abs(found[rings == ring]).max() > 0.035 for ring in range(TABLE_SIDE)])
    return np.where(white, 1, found * seen[rings] * ((rings < 4) | (y * x == 0)))


def expose_stack(random: Generator, signal: Plane) -> tuple[Plane, NoiseModel]:
    """Noisy planes, and the slightly wrong noise model that an estimate would give for them."""
    error, mean = random.lognormal(0, 0.04 if random.random() < 0.8 else 0.12), signal.mean() + 1e-3
    if random.random() < 0.15:
        gain, dark, noise = 0, mean, np.zeros(signal.shape)
    else:
        gain, noise = 1, random.poisson(signal) - signal
        dark = between(random, 0.1, 1 + np.sqrt(mean)) ** 2 * (random.random() < 0.4)
    noise += random.normal(0, np.sqrt(dark), signal.shape)
    correlation = [0.0, 0.0, 0.0]
    if random.random() < 0.2:
        widths = between(random, 0.35, 1.3) * random.lognormal(0, 0.2, 2)
        spread = ndimage.gaussian_filter(np.pad([[1.0]], 8), widths)
        noise = ndimage.gaussian_filter(noise, (0, *widths))
        error *= np.linalg.norm(spread)
        # An estimate takes some of the slowest noise for signal.
        found = random.uniform(0.85, 1.02) / np.sum(spread**2)
        for axis in 0, 1:
            correlation[1 + axis] = found * np.sum(spread * np.roll(spread, 1, axis))
    # An estimate knows the noise model only from the darkest level that it saw.
    offset = signal.min() * random.uniform(0, 1.2)
    variance = dark + gain * mean
    dark = (dark + gain * offset) * random.lognormal(0, 0.1)
    if signal.max() < 2 * signal.min() and random.random() < 0.4:
        gain = 0
    model = NoiseModel(
        sigma=error * np.sqrt(variance), gain=gain * error**2, read_noise=error * np.sqrt(dark),
        offset=offset, correlation=correlation,
    )  # fmt: skip
    return signal + noise, model
