"""`deconvolve` given only the PSF, beside Richardson-Lucy. Volumes are given a wrong PSF too."""

import itertools
import time

import numpy as np
import tifffile
from common import data_folder, describe_machine, heading, medians, rmse, row, set12
from deblur_scenes import (
    SIDE,
    VOLUME,
    filaments,
    filaments_in_volume,
    middle,
    nuclei,
    nuclei_in_volume,
    points,
    spots_in_volume,
)
from scipy import fft, ndimage, signal
from skimage import io, restoration

import napari_edgewise as ew
from napari_edgewise.filters.psf import centred

PHOTONS = 30, 300, 3000
# Richardson-Lucy is stopped at its best pass, or at this one.
MOST_PASSES = 500
BLURS = {
    "Gaussian 2 px": ew.gaussian_psf(2),
    "widefield": ew.microscope_psf(na=1.4, wavelength=0.52, spacing=(0.065, 0.065)),
}
VOLUME_BLURS = {
    "Gaussian 2, 1.5 px": ew.gaussian_psf((2, 1.5, 1.5)),
    "widefield": ew.microscope_psf(na=1.4, wavelength=0.52, spacing=(0.2, 0.065, 0.065)),
    "confocal": ew.microscope_psf(
        na=1.4, wavelength=0.52, spacing=(0.15, 0.05, 0.05), modality="confocal"
    ),
}
_OIL = {"na": 1.3, "wavelength": 0.52}
MICROSCOPES = {
    "widefield": _OIL | {"spacing": (0.25, 0.1, 0.1), "shape": (47, 129, 129)},
    "confocal": _OIL | {"spacing": (0.15, 0.05, 0.05), "modality": "confocal"},
}
# How the PSF that blurs differs from the one that is given.
PSF_ERRORS = {
    "as given": {},
    "aperture 10% lower": {"na": 1.17},
    "aperture 10% higher": {"na": 1.43},
    "spherical aberration": {"sample_index": 1.38, "depth": 8},
    "lopsided": {},
}


def padded(image, psf):
    margins = [side // 2 for side in psf.shape]
    inside = tuple(slice(m, m + n) for m, n in zip(margins, image.shape, strict=True))
    return np.pad(image, [(m, m) for m in margins], "symmetric"), inside


def counted(truth, psf, rng):
    blurred = signal.fftconvolve(padded(truth, psf)[0], psf, "valid")
    return rng.poisson(np.maximum(blurred, 0)).astype(np.float32)


def padded_passes(image, psf):
    """scikit-image's passes of Richardson-Lucy, which it cannot report one by one."""
    (data, inside), psf = padded(np.pad(image, 8, "symmetric"), psf), psf.astype(np.float32)
    estimate = np.full_like(data, 0.5)
    for done in range(1, MOST_PASSES + 1):
        ratio = data / (signal.convolve(estimate, psf, "same") + 1e-12)
        estimate *= signal.convolve(ratio, np.flip(psf), "same")
        if done == 2:
            assert np.allclose(estimate, restoration.richardson_lucy(data, psf, 2, clip=False))
        yield estimate[inside][8:-8, 8:-8]


def plain_richardson_lucy(image, psf, passes=50):
    """In float32, with the specimen beyond the frame left free (Bertero and Boccacci, 2005)."""
    radii, frame = np.array(psf.shape) // 2, tuple(map(slice, image.shape))
    size = [fft.next_fast_len(int(side), real=True) for side in image.shape + 2 * radii]
    kernel, ratio = np.zeros((2, *size), np.float32)
    kernel[np.ix_(*(np.arange(-radius, radius + 1) for radius in radii))] = psf
    forward = fft.rfftn(kernel)
    backward, ratio[frame] = forward.conj(), 1

    def blur(values, spectrum):
        return fft.irfftn(fft.rfftn(values) * spectrum, size)

    sensitivity = blur(ratio, backward)
    weights = (sensitivity > 1e-4) / np.maximum(sensitivity, 1e-4)
    estimate = np.full(size, image.mean(), np.float32)
    for _ in range(passes):
        ratio[frame] = image / np.maximum(blur(estimate, forward)[frame], 1e-6)
        estimate *= np.maximum(blur(ratio, backward), 0) * weights
    return estimate[frame]


def best_richardson_lucy(image, psf, truth):
    errors = []
    for estimate in padded_passes(image, psf):
        errors.append(rmse(estimate, truth))
        if len(errors) > np.argmin(errors) + 5:
            break
    return min(errors)


def leads(scene, psf, photons, rng):
    """On the whole scene, which is blurred with mirrored borders, and on a frame cut from it."""
    truth = scene * (photons / scene.max())
    image = counted(truth, psf, rng)
    cuts = np.maximum(np.array(scene.shape) // 7, 1)
    for frame in ..., tuple(map(slice, cuts, -cuts)):
        result = ew.deconvolve(image[frame], psf=psf, axes=range(image.ndim))
        peer = best_richardson_lucy(image[frame], psf, truth[frame])
        yield 20 * np.log10(peer / rmse(result, truth[frame]))


def leads_table(title, groups, blurs, rng):
    heading(
        f"{title}: lead over Richardson-Lucy's best pass (dB), mean (worst)",
        "scenes",
        "blur",
        *(f"{border} {photons}" for border in ("mirrored", "cut") for photons in PHOTONS),
    )
    every = []
    for blur, psf in blurs.items():
        for name, scenes in groups.items():
            found = np.array([[[*leads(s, psf, n, rng)] for n in PHOTONS] for s in scenes])
            every += list(cells := found.transpose(0, 2, 1).reshape(len(scenes), -1))
            row(name, blur, *(f"{each.mean():+.2f} ({each.min():+.2f})" for each in cells.T))
    row("all", "all", *(f"{mean:+.2f}" for mean in np.mean(every, 0)))


def planes_table(folder):
    rng = np.random.default_rng(2024)
    planes = {
        "Set12": [middle(image) for image in set12(folder)],
        "FMD averages": [middle(io.imread(p)) for p in sorted((folder / "fmd/gt").glob("*.png"))],
        "nuclei": [nuclei(rng) for _ in range(2)],
        "filaments": [filaments(rng) for _ in range(2)],
        "spots": [ndimage.gaussian_filter(points(rng), 1) + 0.003 for _ in range(2)],
    }
    leads_table("Planes", planes, BLURS, rng)


def correlation(image, truth):
    return float(np.corrcoef(image.ravel(), truth.ravel())[0, 1])


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def actual_psf(optics, error):
    psf = ew.microscope_psf(**optics | PSF_ERRORS[error])
    if error == "lopsided":
        psf *= 1 + 0.4 * np.tanh((np.arange(len(psf)) - len(psf) // 2) / 2)[:, None, None]
    return psf / psf.sum()


def wrong_psf_table(folder):
    """The error is what is left after the best linear fit, as a widefield PSF fixes no scale."""
    rng, frame = np.random.default_rng(2025), np.s_[4:-4, 16:-16, 16:-16]
    stack = middle(tifffile.imread(folder / "volumes/xyz_8bit__chromosomes.tif"), VOLUME)
    scenes = {
        "nuclei": nuclei_in_volume,
        "filaments": filaments_in_volume,
        "spots": spots_in_volume,
        # A slight blur takes most of this stack's own noise away.
        "chromosomes": lambda _: (ndimage.gaussian_filter(stack, (0.3, 0.7, 0.7)) - 95).clip(0),
    }
    title = "Volumes: lead over 50 passes of Richardson-Lucy (dB), and the photons at the peak"
    heading(title, "microscope", "actual PSF", *scenes, "CPU time over theirs")
    photons = itertools.cycle(PHOTONS)
    for (name, optics), error in itertools.product(MICROSCOPES.items(), PSF_ERRORS):
        psf, actual, cells, times = ew.microscope_psf(**optics), actual_psf(optics, error), [], []
        for scene, peak in zip(scenes.values(), photons, strict=False):
            truth = scene(rng)
            blurred = signal.fftconvolve(truth, actual, "same")[frame].clip(0)
            image = rng.poisson(blurred * peak / blurred.max()) + rng.normal(
                100, 1.5, blurred.shape
            )
            keywords = {"axes": (0, 1, 2), "spacing": optics["spacing"], "workers": 1}
            ours = timed(ew.deconvolve, image, psf=psf, **keywords)
            peer = timed(plain_richardson_lucy, (image - 100).clip(0).astype(np.float32), psf)
            left = [1 - correlation(result, truth[frame]) ** 2 for result, _ in (ours, peer)]
            cells.append(f"{10 * np.log10(left[1] / left[0]):+.1f} ({peak})")
            times.append(ours[1] / peer[1])
        row(name, error, *cells, float(np.median(times)))


def real_pair_table(folder):
    heading("A real nucleus", "image", "correlation with the confocal", "thickness (µm)", "CPU (s)")
    wide, confocal = (
        tifffile.imread(folder / f"deblur/nucleus_{name}.tif").astype(np.float32)
        for name in ("widefield", "confocal")
    )
    optics = {
        "kind": "microscope",
        "na": 1.2,
        "wavelength": 0.455,
        "spacing": (0.499, 0.512, 0.512),
    }
    psf = centred(optics | {"extent": wide.shape}, 3)
    for title, (image, seconds) in {
        "confocal": (confocal, 0.0),
        "widefield": (wide, 0.0),
        "50 passes of Richardson-Lucy": timed(plain_richardson_lucy, (wide - 640).clip(0), psf),
        "`deconvolve`": timed(ew.deconvolve, wide, psf=optics, axes=(0, 1, 2), workers=1),
    }.items():
        smooth = ndimage.gaussian_filter(image, 0.7)
        # The full width at half maximum along z, through the middle of the nucleus.
        profile = ndimage.zoom(smooth[:, 55:75, 55:75].mean(axis=(1, 2)), 20, order=1)
        thickness = np.mean(profile > (profile.min() + profile.max()) / 2) * (len(wide) - 1) * 0.499
        likeness = correlation(smooth, ndimage.gaussian_filter(confocal, 0.7))
        row(title, f"{likeness:.3f}", float(thickness), seconds)


def points_table():
    heights = 1, 2, 4, 8, 30
    heading(
        "Flux within 4 px of a point on 20 photons, by its height in sigmas",
        "blur",
        *map(str, heights),
    )
    rng = np.random.default_rng(0)
    for title, psf, shape in [
        *((title, psf, (512, 512)) for title, psf in BLURS.items()),
        *((f"{title}, volume", psf, (48, 128, 128)) for title, psf in VOLUME_BLURS.items()),
    ]:
        lit, fractions = np.zeros(shape), []
        lit[(slice(12, None, 24),) * len(shape)] = 1
        for height in heights:
            truth = lit * height * 20**0.5 / psf.max()
            result = ew.deconvolve(counted(truth + 20, psf, rng), psf=psf, axes=range(lit.ndim))
            fractions.append(
                float((result - 20)[ndimage.maximum_filter(lit > 0, 9)].sum() / truth.sum())
            )
        row(title, *fractions)


def flux_table(folder):
    heading("Flux", "image", "change of the total", "correlation with the truth")
    rng, psf = np.random.default_rng(0), ew.gaussian_psf(2)
    for title, image in {
        "one pixel of 1,000 on zeros": np.pad([[1000.0]], 32),
        "dim beads on black": counted(points(rng) * 100, psf, rng),
    }.items():
        row(title, f"{ew.deconvolve(image, psf=psf).sum() / image.sum() - 1:+.2%}", "")
    noise = rng.normal(0, 1, (SIDE, SIDE))
    image = counted(points(rng) * 200, psf, rng) + noise - noise.mean()
    change = ew.deconvolve(image, psf=psf).sum() / image.sum() - 1
    row("dim beads under read noise around 0", f"{change:+.2%}", "")
    truth, image, psf = (
        tifffile.imread(folder / f"deblur/bars_{name}.tif") for name in ("actual", "data", "kernel")
    )
    result = ew.deconvolve(image, psf=psf, axes=(0, 1, 2))
    row("bars", f"{result.sum() / image.sum() - 1:+.2%}", correlation(result, truth))


def speed_table(folder):
    heading("Time over that of 50 passes of Richardson-Lucy", "image", "blur", "clock", "CPU")
    rng, boat = np.random.default_rng(0), set12(folder)[9]
    cases = [("512²", blur, counted(boat, psf, rng), psf) for blur, psf in BLURS.items()]
    for side in 256, 128:
        small = BLURS["Gaussian 2 px"]
        cases.append((f"{side}²", "Gaussian 2 px", counted(boat[:side, :side], small, rng), small))
    for title, blur, image, psf in cases:
        data, psf = padded(image, psf)[0], (psf / psf.sum()).astype(np.float32)

        def ours(image=image, psf=psf):
            ew.deconvolve(image, psf=psf, axes=range(image.ndim))

        def peer(data=data, psf=psf):
            restoration.richardson_lucy(data, psf, 50, clip=False)

        clock = np.divide(*medians(ours, peer, runs=5))
        cpu = np.median([timed(ours)[1] / timed(peer)[1] for _ in range(5)])
        row(title, blur, float(clock), float(cpu))


if __name__ == "__main__":
    folder = data_folder(__doc__)
    describe_machine()
    flux_table(folder)
    points_table()
    planes_table(folder)
    wrong_psf_table(folder)
    real_pair_table(folder)
    speed_table(folder)
