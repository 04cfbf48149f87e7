"""Auto denoise on stacks, and on the images where a faint thing must survive it."""

import argparse
from pathlib import Path

import numpy as np
import tifffile
from common import heading, pairs, row
from scipy import ndimage
from skimage import io

import napari_edgewise as ew

VOLUME = {"axes": (0, 1, 2)}
# Each stack, the distance between its planes in pixels, and the noise that is added to it.
STACKS = {
    "volumes/t1.tif": (1, "sigma 12"),
    "volumes/xyz_8bit__chromosomes.tif": (4.4, "20 photons"),
    "volumes/xyz_8bit__mitotic_plate_calibrated.tif": (35, "20 photons"),
    "volumes/xyz_16bit__spots.tif": (4.2, "20 photons"),
    "deblur/nucleus_confocal.tif": (1, "20 photons"),
    "deblur/nucleus_widefield.tif": (1, "20 photons"),
    "deblur/dapi.tif": (2.3, "20 photons"),
    "deblur/bars_data.tif": (1, "20 photons"),
}


def fall(result, noisy, truth):
    return f"{10 * np.log10(np.mean((noisy - truth) ** 2) / np.mean((result - truth) ** 2)):.2f}"


def stacks(data):
    heading("The fall of the error in dB", "stack", "noise", "as a volume", "by plane", "best blur")
    for name, (step, noise) in STACKS.items():
        truth, random = 1.0 * tifffile.imread(data / name), np.random.default_rng(0)
        if noise == "sigma 12":
            noisy = random.normal(truth, 12)
        else:
            truth *= 20 / truth.max()
            noisy = 1.0 * random.poisson(truth)
        results = ew.denoise(noisy, spacing=(step, 1, 1), **VOLUME), ew.denoise(noisy)
        blurs = [ndimage.gaussian_filter(noisy, (w / step**0.5, w, w)) for w in (0.6, 0.9, 1.3, 2)]
        best = min(blurs, key=lambda each: np.mean((each - truth) ** 2))
        row(Path(name).stem, noise, *(fall(each, noisy, truth) for each in (*results, best)))


def peaks_of(volume, count):
    places = np.argwhere(volume == ndimage.maximum_filter(volume, 5))
    return places[np.argsort(-volume[*places.T])[:count]]


def dots(data):
    heading("Dots 2.5 sigmas high, within 4 voxels", "", "intensity kept", "found, of 25")
    noisy, truth, points = np.load(data / "reports/dots_in_depth.npz").values()
    centres = np.ones(truth.shape, bool)
    centres[*points.round().astype(int).T] = False
    distance = ndimage.distance_transform_edt(centres)
    for name, keywords in ("as a volume", VOLUME), ("by plane", {}):
        result = ew.denoise(noisy, **keywords)
        kept = [np.sum(x[distance <= 4] - np.median(x[distance > 8])) for x in (result, truth)]
        gaps = np.linalg.norm(peaks_of(result, len(points))[:, None] - points, axis=-1)
        row(name, f"{kept[0] / kept[1]:.2f}", int(np.sum(gaps.min(0) < 2.5)))


def halves(data):
    heading("Spots in four halves of one real stack", "half", "height kept, after a blur of 0.7")
    stack = 1.0 * tifffile.imread(data / "volumes/xyz_16bit__spots.tif")
    parts = stack[:, :44], stack[:, 44:], stack[..., :44], stack[..., 44:]
    for name, part in zip(("top", "bottom", "left", "right"), parts, strict=True):
        result = ew.denoise(part, spacing=(4.2, 1, 1), **VOLUME)
        both = [ndimage.gaussian_filter(x, (0, 0.7, 0.7)) for x in (result, part)]
        places = peaks_of(ndimage.gaussian_filter(part, 1), 8).T
        after, before = (np.sum((x - ndimage.median_filter(x, (1, 11, 11)))[*places]) for x in both)
        row(name, f"{after / before:.2f}")


def lesions(data):
    """They are inserted in even soft tissue, and the image's own settings are replayed."""
    heading(
        "Lesions of 25 HU, 8 px across",
        "slice",
        "contrast kept",
        "error against the full dose (HU); after a blur of 1 px",
        "the same against the smoothed full dose",
    )
    for name in "soft1_", "soft2_", "":
        noisy, truth = (1.0 * tifffile.imread(data / f"ct/{name}{k}.tif") for k in ("noisy", "gt"))
        smooth = ndimage.gaussian_filter(truth, 3)
        spread = ndimage.maximum_filter(smooth, 21) - ndimage.minimum_filter(smooth, 21)
        is_even = (smooth > 0) & (smooth < 200)
        is_even &= spread < np.quantile(spread[is_even], 0.1)
        centres = np.zeros(noisy.shape, bool)
        centres[::24, ::24] = is_even[::24, ::24]
        discs = ndimage.distance_transform_edt(~centres) <= 4
        plain = ew.denoise(noisy, full_output=True)
        change = ew.denoise(noisy + 25 * discs, **plain.params) - plain.image
        both = plain.image, ndimage.gaussian_filter(noisy, 1)
        row(
            name or "sharp",
            f"{change[discs].mean() / 25:.2f}",
            *("; ".join(f"{(x - y)[is_even].std():.1f}" for x in both) for y in (truth, smooth)),
        )


def specks(data):
    heading("An sCMOS camera", "", "false specks a frame, over 1.5 sigmas high")
    noisy, truth, _ = np.load(data / "reports/scmos.npz").values()
    for name, keywords in (
        ("by plane", {}),
        ("as a volume", VOLUME),
        ("as a movie", {"time_axis": 0}),
    ):
        error = (ew.denoise(noisy, **keywords) - truth) / np.std(noisy - truth)
        error -= ndimage.median_filter(error, (1, 5, 5))
        row(name, f"{sum(ndimage.label(abs(frame) > 1.5)[1] for frame in error) / len(error):.1f}")


def speckle(data):
    heading("Ultrasound", "", "speckle left: detail under a blur of 2 px, in the uterus")
    image, tissue = 1.0 * io.imread(data / "files/ultrasound.png"), np.s_[240:310, 400:570]

    def left(result):
        after, before = ((x - ndimage.gaussian_filter(x, 2))[tissue].std() for x in (result, image))
        return f"{after / before:.2f}"

    row("`rank_order`", left(ew.rank_order(image)))
    row("`denoise`", left(ew.denoise(image)))
    row("`denoise(despeckle=True)`", left(ew.denoise(image, despeckle=True)))


def coverage(data):
    heading("True values within twice the uncertainty", "frames", "%")
    found = []
    for noisy, truth in pairs(data / "fmd"):
        result = ew.denoise(noisy, full_output=True)
        # The reference is the mean of 50 frames, and has that much noise of its own.
        bar = np.hypot(result.maps["uncertainty"], result.maps["noise"] / 50**0.5)
        found.append(100 * np.mean(abs(result.image - truth) < 2 * bar))
    row("FMD", f"{np.mean(found):.1f}: " + ", ".join(f"{each:.0f}" for each in found))


PARTS = {f.__name__: f for f in (stacks, dots, halves, lesions, specks, speckle, coverage)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--part", choices=PARTS, nargs="*", default=list(PARTS))
    arguments = parser.parse_args()
    for part in arguments.part:
        PARTS[part](arguments.data)
