"""Time and memory as images grow, in memory and on disk."""

import argparse
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import zarr
from common import NAMES, add_noise, describe_machine, heading, medians, row
from skimage import data

import napari_edgewise as ew

PLANE, CHUNKS = (1024, 1024), (64, 256, 256)
SETTINGS = {"sigma": 10, "axes": (0, 1, 2)}


def sample_image(rows, columns):
    return add_noise(np.tile(data.camera(), (rows // 512, columns // 512)), 10)


def watched(work):
    """Seconds, and the process's resident bytes before and at their peak."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    work()
    done.set()
    return time.perf_counter() - start, sizes[0], max(sizes)


def alone(function, *arguments):
    """In a fresh process, whose memory holds nothing from earlier runs."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def working_memory(name, volume):
    function, axes = getattr(ew, name), (0, 1, 2) if volume else None
    image = np.tile(sample_image(512, 512), (64, 1, 1) if volume else (8, 8))
    image += np.random.default_rng(0).standard_normal(image.shape, np.float32) * 10
    output = function(image[..., :16, :16].copy(), axes=axes).itemsize * image.size
    _, before, peak = watched(partial(function, image, axes=axes))
    return round((peak - before - output) / 2**20)


def in_memory():
    small, large = sample_image(1024, 1024), sample_image(2048, 5120)
    heading(
        "In memory",
        "filter",
        "time for 10 x the pixels",
        "working MiB, 4096²",
        "working MiB, 64 x 512²",
    )
    for name in NAMES:
        function = getattr(ew, name)
        params = function(small, full_output=True).params
        times = medians(
            partial(function, small, **params), partial(function, large, **params), runs=3
        )
        row(
            f"`{name}`",
            f"{times[1] / times[0]:.1f}",
            *(alone(working_memory, name, v) for v in (False, True)),
        )


def series(rows, columns):
    """Twenty entries of one scene, which fades."""
    scene = np.tile(data.camera()[:256, :256], (rows // 256, columns // 256))
    return add_noise(np.linspace(1, 0.3, 20, dtype=np.float32)[:, None, None] * scene, 10)


def memory_of_series():
    image = series(1024, 768)
    output = ew.mppca(image[:, :32, :32].copy(), series_axis=0).itemsize * image.size
    _, before, peak = watched(partial(ew.mppca, image, series_axis=0))
    return round((peak - before - output) / 2**20)


def of_series():
    heading("A series of 20", "filter", "time for 10 x the pixels", "working MiB, 1024 x 768")
    params = ew.mppca(small := series(256, 256), series_axis=0, full_output=True).params
    times = medians(*(partial(ew.mppca, x, **params) for x in (small, series(512, 1280))), runs=3)
    row("`mppca`", f"{times[1] / times[0]:.1f}", alone(memory_of_series))


def slab(planes):
    return add_noise(np.broadcast_to(np.tile(data.camera(), (2, 2)), (planes, *PLANE)), 10)


def through_zarr(folder, filtered):
    source = da.from_zarr(folder / "in.zarr")
    ew.adaptive_lee(source[:8, :32, :32].compute(), **SETTINGS)
    result = ew.adaptive_lee(source, **SETTINGS) if filtered else source
    target = zarr.create_array(
        folder / "out.zarr",
        shape=source.shape,
        chunks=CHUNKS,
        dtype="f4",
        compressors=None,
        overwrite=True,
    )
    seconds, _, peak = watched(partial(da.store, result, target, lock=False))
    return seconds, peak


def on_disk(gibibytes):
    part = slab(128)
    (seconds,) = medians(partial(ew.adaptive_lee, part, **SETTINGS), runs=1)
    heading(
        "`adaptive_lee` as a volume, Zarr to Zarr",
        "GiB",
        "seconds",
        "of which copying",
        "peak GiB",
        "fraction of the in-memory rate",
    )
    for size in gibibytes / 10, gibibytes:
        with tempfile.TemporaryDirectory() as name:
            folder, planes = Path(name), round(size * 256)
            source = zarr.create_array(
                folder / "in.zarr",
                shape=(planes, *PLANE),
                chunks=CHUNKS,
                dtype="f4",
                compressors=None,
            )
            for start in range(0, planes, len(part)):
                source[start : start + len(part)] = part[: planes - start]
            (copying, _), (total, peak) = (
                alone(through_zarr, folder, each) for each in (False, True)
            )
            fraction = seconds * planes / len(part) / (total - copying)
            row(f"{size:g}", round(total), round(copying), peak / 2**30, f"{fraction:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["memory", "disk"], help="by default, both")
    parser.add_argument(
        "--gib", type=float, default=8, help="size of the Zarr volume; needs twice that on disk"
    )
    arguments = parser.parse_args()
    describe_machine()
    if arguments.part != "disk":
        in_memory()
        of_series()
    if arguments.part != "memory":
        on_disk(arguments.gib)
