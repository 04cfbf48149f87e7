"""Simulated fields of an experiment, and the report that a batch makes of them."""

import csv

import numpy as np
import tifffile
from scipy import ndimage

OFFSET = 100


def field(seed, peak, side=96, gain=2.0, read_noise=3.0):
    """Discs of ``peak`` photons on a dim background: the image, its truth, and their mask."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((side, side))
    discs = np.zeros((side, side), bool)
    for row, column in rng.uniform(8, side - 8, (side**2 // 1500, 2)):
        discs |= np.hypot(y - row, x - column) < rng.uniform(6, 10)
    photons = 4 + peak * ndimage.gaussian_filter(1.0 * discs, 1)
    signal = rng.poisson(photons * 2 / gain) * gain + rng.normal(0, read_noise, discs.shape)
    return np.rint(OFFSET + signal).astype("u2"), OFFSET + 2 * photons, discs


def write_fields(folder, peaks, seed=0, **camera):
    """``peaks`` maps each file's name to its brightness. Returns what `field` gave for each."""
    made = {name: field(seed + n, peak, **camera) for n, (name, peak) in enumerate(peaks.items())}
    for name, (image, _, _) in made.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / name, image)
    return made


def report_rows(folder):
    with (folder / "edgewise-report.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
