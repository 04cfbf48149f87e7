"""Timing, tables and data for the benchmarks."""

import argparse
import platform
import time
from pathlib import Path

import numpy as np
from skimage import io

from napari_edgewise import filters

# The filters of single planes or volumes. MP-PCA needs a series, and is measured in series.py.
NAMES = [name for name in filters.NAMES if name != "mppca"]


def medians(*functions, runs=7):
    """Median seconds of each, run in turn after a warm-up."""
    times = [[] for _ in functions]
    for _ in range(runs + 1):
        for function, record in zip(functions, times, strict=True):
            # A peer's threads spin for a moment after it returns.
            time.sleep(0.03)
            start = time.perf_counter()
            function()
            record.append(time.perf_counter() - start)
    return [float(np.median(record[1:])) for record in times]


def heading(title, *columns):
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def describe_machine():
    import llvmlite.binding

    from napari_edgewise.engine.cores import usable_cores

    cpu = llvmlite.binding.get_host_cpu_name()
    print(f"{usable_cores()} cores ({cpu}), Python {platform.python_version()}")


def data_folder(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="a folder with set12/, fmd/ and oct/")
    return parser.parse_args().data


def set12(folder):
    return [io.imread(path).astype(float) for path in sorted((folder / "set12").glob("*.png"))]


def pairs(folder):
    """(noisy, reference) for each image of a set."""
    names = sorted(path.name for path in (folder / "noisy").iterdir())
    return [
        (io.imread(folder / "noisy" / n), io.imread(folder / "gt" / n).astype(float)) for n in names
    ]


def add_noise(image, sigma, seed=0):
    return (image + np.random.default_rng(seed).normal(0, sigma, image.shape)).astype(np.float32)


def rmse(image, reference):
    return float(np.sqrt(np.mean((np.asarray(image, float) - reference) ** 2)))


def psnr(image, reference):
    return float(20 * np.log10(255 / rmse(np.clip(image, 0, 255), reference)))
