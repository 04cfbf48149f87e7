"""`kuan_restore` given only the PSF, beside scikit-image's Richardson-Lucy."""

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


def mirrored_passes(image, psf):
    """The same with an endless mirrored padding, which a cosine transform makes quick."""
    passed = psf / psf.sum()
    for side, taps in zip(image.shape, psf.shape, strict=True):
        waves = np.cos(np.pi / side * np.outer(np.arange(taps) - taps // 2, np.arange(side)))
        passed = np.tensordot(passed, waves, (0, 0)).astype(np.float32)
    estimate = np.full_like(image, 0.5)
    for _ in range(MOST_PASSES):
        ratio = image / np.maximum(fft.idctn(fft.dctn(estimate) * passed), 1e-9)
        estimate *= fft.idctn(fft.dctn(ratio) * passed)
        yield estimate


def best_richardson_lucy(image, psf, truth):
    errors = []
    for estimate in (padded_passes if image.ndim == 2 else mirrored_passes)(image, psf):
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
        result = ew.kuan_restore(image[frame], psf=psf, axes=range(image.ndim))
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


def quality_tables(folder):
    rng = np.random.default_rng(2024)
    planes = {
        "Set12": [middle(image) for image in set12(folder)],
        "FMD averages": [middle(io.imread(p)) for p in sorted((folder / "fmd/gt").glob("*.png"))],
        "nuclei": [nuclei(rng) for _ in range(2)],
        "filaments": [filaments(rng) for _ in range(2)],
        "spots": [ndimage.gaussian_filter(points(rng), 1) + 0.003 for _ in range(2)],
    }
    leads_table("Planes", planes, BLURS, rng)
    # A light blur takes most of these stacks' own noise away.
    stacks = [
        middle(tifffile.imread(p), VOLUME) for p in sorted((folder / "volumes").glob("*.tif"))
    ]
    volumes = {
        "real stacks": [ndimage.gaussian_filter(stack, (0.3, 0.7, 0.7)) + 1 for stack in stacks],
        "nuclei": [nuclei_in_volume(rng) for _ in range(2)],
        "filaments": [filaments_in_volume(rng) for _ in range(2)],
        "spots": [spots_in_volume(rng) for _ in range(2)],
    }
    leads_table("Volumes", volumes, VOLUME_BLURS, rng)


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
            result = ew.kuan_restore(counted(truth + 20, psf, rng), psf=psf, axes=range(lit.ndim))
            fractions.append(
                float((result - 20)[ndimage.maximum_filter(lit > 0, 9)].sum() / truth.sum())
            )
        row(title, *fractions)


def light_table(folder):
    heading("Flux", "image", "change of the total", "correlation with the truth")
    rng, psf = np.random.default_rng(0), ew.gaussian_psf(2)
    for title, image in {
        "one pixel of 1,000 on zeros": np.pad([[1000.0]], 32),
        "dim beads on black": counted(points(rng) * 100, psf, rng),
    }.items():
        row(title, f"{ew.kuan_restore(image, psf=psf).sum() / image.sum() - 1:+.2%}", "")
    noise = rng.normal(0, 1, (SIDE, SIDE))
    image = counted(points(rng) * 200, psf, rng) + noise - noise.mean()
    change = ew.kuan_restore(image, psf=psf).sum() / image.sum() - 1
    row("dim beads under read noise around 0", f"{change:+.2%}", "")
    truth, image, psf = (
        tifffile.imread(folder / f"deblur/bars_{name}.tif") for name in ("actual", "data", "kernel")
    )
    result = ew.kuan_restore(image, psf=psf, axes=(0, 1, 2))
    likeness = float(np.corrcoef(result.ravel(), truth.ravel())[0, 1])
    row("bars", f"{result.sum() / image.sum() - 1:+.2%}", likeness)


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def speed_table(folder):
    heading("Time over that of 50 passes of Richardson-Lucy", "image", "blur", "clock", "CPU")
    rng, boat = np.random.default_rng(0), set12(folder)[9]
    cases = [("512²", blur, counted(boat, psf, rng), psf) for blur, psf in BLURS.items()]
    for side in 256, 128:
        small = BLURS["Gaussian 2 px"]
        cases.append((f"{side}²", "Gaussian 2 px", counted(boat[:side, :side], small, rng), small))
    for blur, psf in VOLUME_BLURS.items():
        cases.append(("32 x 96²", blur, counted(300 * nuclei_in_volume(rng), psf, rng), psf))
    bars, kernel = (tifffile.imread(folder / f"deblur/bars_{n}.tif") for n in ("data", "kernel"))
    for title, blur, image, psf in [*cases, ("bars", "as large as the stack", bars, kernel)]:
        data, psf = padded(image, psf)[0], (psf / psf.sum()).astype(np.float32)

        def ours(image=image, psf=psf):
            ew.kuan_restore(image, psf=psf, axes=range(image.ndim))

        def peer(data=data, psf=psf):
            restoration.richardson_lucy(data, psf, 50, clip=False)

        runs = 1 if psf.size > 1e5 else 5
        clock = np.divide(*medians(ours, peer, runs=runs))
        cpu = np.median([cpu_seconds(ours) / cpu_seconds(peer) for _ in range(runs)])
        row(title, blur, float(clock), float(cpu))


if __name__ == "__main__":
    folder = data_folder(__doc__)
    describe_machine()
    light_table(folder)
    points_table()
    quality_tables(folder)
    speed_table(folder)
