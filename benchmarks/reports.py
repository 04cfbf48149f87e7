"""Auto denoise on data as it really comes, beside the best Gaussian blur."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import data_folder, heading, row
from scipy import ndimage

import napari_edgewise as ew

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import faults

SEEDS = range(20, 24)
# Each simulated kind, with the name of its example in DATA/reports if it has one.
KINDS = {
    "even white noise": (faults.plain, "plain"),
    "levelled stack": (faults.levelled, "levelled_stack"),
    "registered frames": (faults.registered, "registered"),
    "stronger in the middle": (faults.varying_by_place, "uneven_noise"),
    "flat-fielded": (faults.flat_fielded, None),
    "column offsets": (faults.striped, "column_noise"),
    "periodic pickup": (faults.rippled, "scan_ripple"),
    "pixels repeated twice": (partial(faults.zoomed, order=0), "enlarged"),
    "zero-filled twice": (faults.zero_filled, "zero_filled"),
    "linear, twice": (partial(faults.zoomed, order=1), None),
    "cubic, four times": (partial(faults.zoomed, factor=4), None),
    "correlated along rows": (partial(faults.correlated, widths=(0, 3)), None),
    "JPEG, quality 50": (faults.jpeg, "jpeg"),
    "fully developed speckle": (faults.single_look, "single_look"),
    "hot pixels in pairs": (faults.hot_clumps, "hot_pairs"),
}
HARD = ["ct_streaks", "mp2rage", "masked_spots", "sharpened_dots"]
HARD += [f"crowded_{index}" for index in range(1, 6)]


def example(folder, name):
    stored = np.load(folder / "reports" / f"{name}.npz")
    return stored["noisy"], stored["truth"]


def gains(noisy, truth):
    return faults.gain(ew.denoise(noisy), noisy, truth), faults.best_blur(noisy, truth)


def beside_a_blur(folder):
    heading("Fall of the error (dB)", "kind", "`denoise`", "blur", "example: `denoise`", "blur")
    for kind, (make, name) in KINDS.items():
        simulated = np.mean([gains(*make(seed)) for seed in SEEDS], axis=0).tolist()
        row(kind, *simulated, *(gains(*example(folder, name)) if name else ("", "")))
    scans = (tifffile.imread(folder / "ct" / f"{name}.tif") for name in ("noisy", "gt"))
    row("quarter-dose CT", "", "", *gains(*(1.0 * scan for scan in scans)))


def hard_to_measure(folder):
    def line(name, noisy, truth, inside):
        blurs = (ndimage.gaussian_filter(1.0 * noisy, width) for width in np.arange(0.5, 4, 0.1))
        ours, *others = (
            faults.gain(each[inside], noisy[inside], truth[inside])
            for each in (ew.denoise(noisy), *blurs)
        )
        row(name, ours, max(others))

    heading("Noise that is hard to measure: fall of the error (dB)", "image", "`denoise`", "blur")
    for index in 1, 2:
        scans = [tifffile.imread(folder / "ct" / f"soft{index}_{n}.tif") for n in ("noisy", "gt")]
        is_soft = (scans[1] > -200) & (scans[1] < 300)
        line(f"soft-kernel CT {index}, from -200 to 300 HU", *np.array(scans, float), is_soft)
    for name in HARD:
        stored = np.load(folder / "reports" / f"{name}.npz")
        inside = stored["inside"] > 0 if "inside" in stored else np.s_[:]
        line(f"`{name}`", stored["noisy"], stored["truth"], inside)


def air(folder):
    heading("Air in an MR magnitude, in sigmas", "images", "input", "`rician=True`")
    sets = {"simulated": map(faults.rician, SEEDS), "example": [example(folder, "rician")]}
    for name, images in sets.items():
        levels = [
            [each[truth < 0.5].mean() / faults.SIGMA for each in (x, ew.denoise(x, rician=True))]
            for x, truth in images
        ]
        row(name, *np.mean(levels, axis=0).tolist())


def spikes():
    heading(
        "Furthest from the range of 9 x 9 pixels, in 60 images", "filter", "fraction of the range"
    )
    makers = [
        faults.zero_filled,
        faults.jpeg,
        *(partial(faults.zoomed, factor=f) for f in (1.5, 2, 3)),
    ]
    images = [make(seed, side=128)[0] for make in makers for seed in range(100, 112)]
    for method in ew.denoise, ew.collaborative_wiener:
        row(f"`{method.__name__}`", max(faults.overshoot(method(x), x) for x in images))


if __name__ == "__main__":
    data = data_folder(__doc__)
    beside_a_blur(data)
    hard_to_measure(data)
    air(data)
    spikes()
