"""Auto denoise with a time axis, beside frame by frame."""

import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import data_folder, heading, medians, psnr, row

import napari_edgewise as ew

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import movies
from faults import gain

SEEDS = range(30, 34)
KINDS = {
    "deforming, with fast spots and flashes": movies.lively,
    "the same, with wandering spots": partial(movies.lively, wander=True),
    "still": movies.still,
    "shaken by 3 px": movies.shaken,
    "300 times the photons": movies.bright,
    "a cut every third frame": movies.cut,
    "focus and brightness jump": movies.refocused,
    "a fixed pattern as strong as the noise": movies.patterned,
}


def scores(noisy, truth):
    result = ew.denoise(noisy, time_axis=0, full_output=True)
    covered = np.mean(np.abs(result.image - truth) < 2 * result.maps["uncertainty"])
    return gain(ew.denoise(noisy), noisy, truth), gain(result.image, noisy, truth), 100 * covered


def gains(folder, example):
    heading("Fall of the error (dB)", "movie", "frame by frame", "`time_axis`", "covered (%)")
    for kind, make in KINDS.items():
        row(kind, *np.mean([scores(*make(seed)) for seed in SEEDS], axis=0).tolist())
    row("the example", *map(float, scores(example["noisy"], example["truth"])))
    still = tifffile.imread(folder / "timelapse/still.tif")
    results = (ew.denoise(still[:15], time_axis=axis)[7] for axis in (None, 0))
    row("real and still: PSNR", *(psnr(each, still[15:].mean(axis=0)) for each in results), "")


def events(example):
    heading(
        "Fraction of the height", "event", "frame by frame", "`time_axis`", "in the frame before"
    )

    def flash(noisy, truth, places):
        frame, y, x = places.T
        alone, merged = (ew.denoise(noisy, time_axis=axis) - truth for axis in (None, 0))
        errors = alone[frame, y, x], merged[frame, y, x], merged[frame - 1, y, x]
        return np.mean(errors, axis=1) / movies.FLASH_HEIGHT + [1, 1, 0]

    def firing(noisy, truth):
        alone, merged = (
            (ew.denoise(noisy, time_axis=axis) - truth)[:, movies.cell()].mean(axis=1) / 1.5
            for axis in (None, 0)
        )
        return 1 + alone[10], 1 + merged[10], merged[9]

    flashes = [flash(*movies.lively(seed), movies.flashes(seed)) for seed in SEEDS]
    row("a flash", *np.mean(flashes, axis=0).tolist())
    row("in the example", *flash(*(example[n] for n in ("noisy", "truth", "flashes"))).tolist())
    row("a faint cell", *np.mean([firing(*movies.firing(s)) for s in SEEDS], axis=0).tolist())


def cost():
    heading("Cost", "movie", "over frame by frame", "10 x the frames", "working MiB", "with 10 x")
    for side, count in (128, 40), (512, 32):
        short = movies.lively(0, count, side)[0]
        long = np.concatenate([short] * 10)
        calls = [partial(ew.denoise, x, time_axis=0) for x in (short, long)]
        alone, merged, longer = medians(partial(ew.denoise, short), *calls, runs=1)
        peaks = []
        for call in calls:
            tracemalloc.start()
            size = call().nbytes
            peaks.append((tracemalloc.get_traced_memory()[1] - size) >> 20)
            tracemalloc.stop()
        row(f"{count} x {side}²", merged / alone, longer / merged, *peaks)


if __name__ == "__main__":
    data = data_folder(__doc__)
    movie = np.load(data / "reports/movie.npz")
    gains(data, movie)
    events(movie)
    cost()
