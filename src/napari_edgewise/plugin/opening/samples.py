"""Samples, each with its clean reference. All are drawn here, from fixed seeds."""

import numpy as np
from scipy import ndimage

LayerData = list[tuple[np.ndarray, dict[str, object], str]]


def _pair(name: str, noisy: np.ndarray, clean: np.ndarray, **options: object) -> LayerData:
    options["contrast_limits"] = (0, float(np.quantile(noisy, 0.998)))
    reference = {"name": f"{name} (clean)", "visible": False} | options
    return [
        (clean.astype(np.float32), reference, "image"),
        (noisy, {"name": name} | options, "image"),
    ]


def _stack(name: str, noisy: np.ndarray, clean: np.ndarray, voxel: tuple[float, ...]) -> LayerData:
    calibration = {"scale": voxel, "units": ("um",) * 3, "axis_labels": tuple("zyx")}
    return _pair(name, noisy.astype(np.uint16), clean, **calibration)


def _texture(
    random: np.random.Generator, shape: tuple[int, ...], sigma: float | tuple[float, ...]
) -> np.ndarray:
    field = ndimage.gaussian_filter(random.standard_normal(shape), sigma)
    return field / field.std()


def cells() -> LayerData:
    """Cells with membranes, nuclei and spots, at a few photons a pixel."""
    random, shape = np.random.default_rng(11), (512, 512)
    grid = np.indices((5, 5)).reshape(2, -1).T
    centres = (grid + 0.5 + random.uniform(-0.3, 0.3, grid.shape)) * 102
    y, x = (axis + 4 * _texture(random, shape, 14) for axis in np.indices(shape))
    distances = np.hypot(y - centres[:, 0, None, None], x - centres[:, 1, None, None])
    owner, (nearest, second) = distances.argmin(axis=0), np.sort(distances, axis=0)[:2]
    photons = random.uniform(2, 6, len(centres))[owner] + 14 * np.exp(
        -((second - nearest) ** 2) / 14
    )
    nucleus = nearest < random.uniform(17, 25, len(centres))[owner]
    photons += nucleus * np.maximum(13 + 3.5 * _texture(random, shape, 2.5), 0)
    photons += 420 * ndimage.gaussian_filter(1.0 * ((random.random(shape) < 5e-4) & ~nucleus), 1.6)
    photons = ndimage.gaussian_filter(photons, 0.8)
    noisy = 6 * random.poisson(photons) + random.normal(10, 2, shape)
    return _pair("cells", noisy.round().astype(np.uint16), 6 * photons + 10)


def phantom() -> LayerData:
    """Blurred by a Gaussian of 2 px, under speckle of 20%."""
    y, x = np.mgrid[-1:1:384j, -1:1:384j]
    clean = 25 + 75.0 * (np.hypot(y / 0.92, x / 0.8) < 1)
    for row, (level, sizes) in enumerate([(200, (0.17, 0.1, 0.05)), (35, (0.05, 0.1, 0.17))]):
        for column, size in enumerate(sizes):
            clean[np.hypot(y + 0.45 - 0.5 * row, x + 0.38 - 0.38 * column) < size] = level
    clean[(abs(y - 0.52) < 0.14) & (abs(x) < 0.42) & (np.sin(32 * abs(x + 0.6) ** 1.5) > 0)] = 180
    speckle = np.random.default_rng(12).gamma(25, 1 / 25, clean.shape)
    return _pair("phantom", (ndimage.gaussian_filter(clean, 2) * speckle).astype(np.float32), clean)


def filaments() -> LayerData:
    """Curves one pixel wide, under noise of 8 and 2% of impulses."""
    random, clean = np.random.default_rng(13), np.full((384, 384), 60.0)
    for _ in range(22):
        heading = random.uniform(0, 2 * np.pi) + np.cumsum(
            ndimage.gaussian_filter1d(random.normal(0, 0.06, 500), 20)
        )
        steps = np.array([np.sin(heading), np.cos(heading)])
        path = np.cumsum(steps / np.abs(steps).max(axis=0), axis=1)
        y, x = np.rint(path - path[:, 250:251] + random.uniform(40, 344, (2, 1))).astype(int)
        inside = (y >= 0) & (y < 384) & (x >= 0) & (x < 384)
        clean[y[inside], x[inside]] = 180
    noisy, chance = clean + random.normal(0, 8, clean.shape), random.random(clean.shape)
    noisy[chance < 0.01], noisy[chance > 0.99] = 0, 255
    return _pair("filaments", noisy.round().clip(0, 255).astype(np.uint8), clean)


def ramps() -> LayerData:
    """Two slopes of 0.3 levels a pixel and a step between them, under noise of 2."""
    y, x = np.indices((256, 384))
    clean = np.where(x < 192, 40 + 0.3 * x, 230 - 0.3 * (x - 192)) + 0.05 * (y - 128)
    noisy = clean + np.random.default_rng(14).normal(0, 2, clean.shape)
    return _pair("ramps", noisy.round().astype(np.uint8), clean)


def volume() -> LayerData:
    """Nuclei in voxels twice as deep as they are wide, with photon noise."""
    random, shape, scale = np.random.default_rng(15), (32, 128, 128), (0.5, 0.25, 0.25)
    places = np.indices(shape) * np.reshape(scale, (3, 1, 1, 1))
    photons, texture = np.full(shape, 3.0), _texture(random, shape, (1, 2, 2))
    for centre in random.uniform((4, 4, 4), (12, 28, 28), (11, 3)):
        inside = np.linalg.norm(places - centre[:, None, None, None], axis=0) < random.uniform(
            2.5, 4
        )
        photons[inside] = random.uniform(14, 26) + 2.5 * texture[inside]
    photons = ndimage.gaussian_filter(np.maximum(photons, 0), 0.6)
    return _stack("volume", 5 * random.poisson(photons), 5 * photons, scale)


def spots() -> LayerData:
    """Forty-eight spots of 6 to 12 photons at their peak, on a background of 3."""
    random, points = np.random.default_rng(17), np.zeros((20, 128, 128))
    places = np.indices((3, 4, 4)).reshape(3, -1).T * (5, 30, 30) + (5, 9, 9)
    places[:, 1:] += random.integers(0, 20, (len(places), 2))
    points[*places.T] = random.uniform(6, 12, len(places))
    widths = 1.1, 1.5, 1.5
    photons = 3 + ndimage.gaussian_filter(points, widths) * np.prod(widths) * (2 * np.pi) ** 1.5
    return _stack("spots", random.poisson(photons), photons, (0.25, 0.08, 0.08))


def widefield() -> LayerData:
    """Three nuclei with bright rims, through a water lens of NA 1.2, at an emission of 520 nm."""
    # Imported here, as the other samples need neither and would wait for both.
    from scipy import signal

    from ...filters.psf import microscope_psf

    shape, voxel = (32, 96, 96), (0.4, 0.16, 0.16)
    clean, places = np.zeros(shape), np.moveaxis(np.indices(shape), 0, -1)
    for centre in (16, 48, 28), (10, 26, 64), (21, 62, 68):
        distance = np.linalg.norm((places - centre) / (5, 16, 15), axis=-1)
        clean += 1500 * (distance < 1) * (1 + (distance > 0.8))
    psf = microscope_psf(na=1.2, wavelength=0.52, spacing=voxel, shape=(63, 97, 97))
    photons = np.maximum(signal.fftconvolve(clean, psf, "same"), 0)
    layers = _stack(
        "widefield", np.random.default_rng(18).poisson(photons) + 100, photons + 100, voxel
    )
    optics = {"na": 1.2, "wavelength": 0.52, "refractive_index": 1.33, "modality": "widefield"}
    layers[-1][1]["metadata"] = {"edgewise_optics": optics}
    return layers


def movie() -> LayerData:
    """Cells that drift and deform, with fast spots and flashes of one frame, in photon noise."""
    random, frames, side = np.random.default_rng(16), 40, 192
    scene = (cells()[0][0] - 10) / 6
    grid, time = np.indices((side, side)), np.arange(frames)
    bends = np.array([_texture(random, (side, side), 24) for _ in range(4)]).reshape(2, *grid.shape)
    # Each spot circles at two to four pixels a frame.
    radii, centres = random.uniform(25, 50, (6, 1)), random.uniform(55, side - 55, (2, 6, 1))
    turn = random.uniform(0, 2 * np.pi, (6, 1)) + random.uniform(2, 4, (6, 1)) / radii * time
    spots = centres + radii * np.array([np.sin(turn), np.cos(turn)])

    def glow(y: float, x: float, width: float) -> np.ndarray:
        return np.exp(-((grid[0] - y) ** 2 + (grid[1] - x) ** 2) / (2 * width**2))

    photons = np.empty((frames, side, side))
    for frame in time:
        drift = np.reshape([150 + 0.3 * frame, 150 - 0.5 * frame], (2, 1, 1))
        bend = 2 * (bends[0] * np.sin(frame / 8) + bends[1] * np.cos(frame / 11))
        photons[frame] = 0.7 * ndimage.map_coordinates(scene, grid + drift + bend, order=1)
        photons[frame] += sum(22 * glow(y, x, 1.6) for y, x in spots[..., frame].T)
        if frame % 5 == 4:
            y, x = random.integers(20, side - 20, 2)
            photons[frame] += 30 * glow(y, x, 3)
    noisy = 6 * random.poisson(photons) + random.normal(10, 2, photons.shape)
    calibration = {"scale": (0.5, 0.2, 0.2), "units": ("s", "um", "um")}
    return _pair(
        "movie",
        noisy.round().astype(np.uint16),
        6 * photons + 10,
        axis_labels=tuple("tyx"),
        **calibration,
    )
