"""`kuan_restore` given only the PSF, beside scikit-image's Richardson-Lucy."""

import time

import numpy as np
import tifffile
from common import data_folder, describe_machine, heading, medians, rmse, row, set12
from scipy import ndimage, signal
from skimage import draw, io, restoration

import napari_edgewise as ew

SIDE = 192
PHOTONS = 30, 300, 3000
# Richardson-Lucy is stopped at its best pass, or at this one.
MOST_PASSES = 500
BLURS = {
    "Gaussian 2 px": ew.gaussian_psf(2),
    "widefield": ew.microscope_psf(na=1.4, wavelength=0.52, spacing=(0.065, 0.065)),
}


def filaments(rng):
    image = np.zeros((SIDE, SIDE))
    for _ in range(20):
        image[draw.bezier_curve(*rng.integers(0, SIDE, 6), 1, image.shape)] += rng.uniform(0.3, 1)
    return ndimage.gaussian_filter(image, 0.7) + 0.02


def nuclei(rng):
    image = np.zeros((SIDE, SIDE))
    for _ in range(16):
        place, radii = rng.uniform(0, SIDE, 2), rng.uniform(6, 18, 2)
        image[draw.ellipse(*place, *radii, image.shape, rng.uniform(0, 3))] = rng.uniform(0.3, 1)
    texture = 1 + 0.8 * ndimage.gaussian_filter(rng.normal(size=image.shape), 1.5)
    return ndimage.gaussian_filter(image * texture, 0.5) + 0.05


def points(rng, count=50):
    image = np.zeros((SIDE, SIDE))
    image[tuple(rng.integers(8, SIDE - 8, (2, count)))] = rng.uniform(0.3, 1, count)
    return image


def middle(image):
    top, left = (np.array(image.shape) - SIDE) // 2
    return image[top : top + SIDE, left : left + SIDE].astype(float)


def padded(image, psf):
    margins = [side // 2 for side in psf.shape]
    inside = tuple(slice(m, m + n) for m, n in zip(margins, image.shape, strict=True))
    return np.pad(image, [(m, m) for m in margins], "symmetric"), inside


def counted(truth, psf, rng):
    light = signal.fftconvolve(padded(truth, psf)[0], psf, "valid")
    return rng.poisson(np.maximum(light, 0)).astype(np.float32)


def best_richardson_lucy(image, psf, truth):
    """The least error over scikit-image's passes, which it cannot report one by one."""
    (data, inside), psf = padded(np.pad(image, 8, "symmetric"), psf), psf.astype(np.float32)
    estimate, errors = np.full_like(data, 0.5), []
    for done in range(1, MOST_PASSES + 1):
        ratio = data / (signal.convolve(estimate, psf, "same") + 1e-12)
        estimate *= signal.convolve(ratio, np.flip(psf), "same")
        if done == 2:
            assert np.allclose(estimate, restoration.richardson_lucy(data, psf, 2, clip=False))
        errors.append(rmse(estimate[inside][8:-8, 8:-8], truth))
        if done > np.argmin(errors) + 5:
            break
    return min(errors)


def quality_table(folder):
    heading(
        "Lead over Richardson-Lucy's best pass (dB): mean (worst)",
        "scenes",
        "blur",
        *map(str, PHOTONS),
    )
    rng = np.random.default_rng(2024)
    groups = {
        "Set12": [middle(image) for image in set12(folder)],
        "FMD averages": [middle(io.imread(p)) for p in sorted((folder / "fmd/gt").glob("*.png"))],
        "nuclei": [nuclei(rng) for _ in range(2)],
        "filaments": [filaments(rng) for _ in range(2)],
        "spots": [ndimage.gaussian_filter(points(rng), 1) + 0.003 for _ in range(2)],
    }
    for blur, psf in BLURS.items():
        for title, scenes in groups.items():
            cells = []
            for photons in PHOTONS:
                leads = []
                for scene in scenes:
                    truth = scene * (photons / scene.max())
                    image = counted(truth, psf, rng)
                    error = rmse(ew.kuan_restore(image, psf=psf), truth)
                    leads.append(20 * np.log10(best_richardson_lucy(image, psf, truth) / error))
                cells.append(f"{np.mean(leads):+.2f} ({min(leads):+.2f})")
            row(title, blur, *cells)


def light_table(folder):
    heading("Light", "image", "change of the total", "correlation with the truth")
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
    small = BLURS["Gaussian 2 px"]
    cases.append(("256²", "Gaussian 2 px", counted(boat[:256, :256], small, rng), small))
    bars, kernel = (tifffile.imread(folder / f"deblur/bars_{n}.tif") for n in ("data", "kernel"))
    for title, blur, image, psf in [*cases, ("bars", "as large as the stack", bars, kernel)]:
        data, psf = padded(image, psf)[0], (psf / psf.sum()).astype(np.float32)

        def ours(image=image, psf=psf):
            ew.kuan_restore(image, psf=psf, axes=range(image.ndim))

        def peer(data=data, psf=psf):
            restoration.richardson_lucy(data, psf, 50, clip=False)

        runs = 1 if image.ndim == 3 else 5
        clock = np.divide(*medians(ours, peer, runs=runs))
        cpu = np.median([cpu_seconds(ours) / cpu_seconds(peer) for _ in range(runs)])
        row(title, blur, float(clock), float(cpu))


if __name__ == "__main__":
    folder = data_folder(__doc__)
    describe_machine()
    light_table(folder)
    quality_table(folder)
    speed_table(folder)
