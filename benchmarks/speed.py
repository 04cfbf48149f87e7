"""Each filter beside its fastest peer: whole public calls, the same threads, alternating runs."""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from typing import Any

import cv2
import diplib as dip
import numpy as np
from common import NAMES, add_noise, describe_machine, heading, medians, row
from skimage import data, restoration

import napari_edgewise as ew
from napari_edgewise.engine.cores import usable_cores
from napari_edgewise.engine.threads import run_tasks

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2"}
_SLOW = ("denoise", "learned_denoise", "collaborative_wiener", "deconvolve", "kuan_restore")
_FIRST_CALL = """
import time, numpy as np, napari_edgewise as ew
function, image = ew.{name}, np.random.default_rng(0).poisson(np.indices((256, 256))[0] + 5)
start = time.perf_counter()
function(image)
print(time.perf_counter() - start)
"""
_BUSY = """
import time, numpy as np, dask.array as da, napari_edgewise as ew
from napari_edgewise.engine import cores
if not {held}:
    cores._find_core = lambda: None
image = np.random.default_rng(0).normal(100, 10, (1024, 1024)).astype("f4")
stack, work = da.from_array(np.stack([image] * 4), (1, 1024, 1024)), lambda: {call}
work()
print(flush=True), input()
count, end = 0, time.perf_counter() + 3
while time.perf_counter() < end:
    work()
    count += 1
print(count)
"""


@dataclass
class Race:
    """``agree`` is the RMS difference allowed inside the borders, where both compute the same."""

    title: str
    ours: Any
    peer_name: str
    peer: Any
    agree: float | None = None
    runs: int = 9


def sample_image(side):
    return add_noise(np.tile(data.camera(), (side // 512, side // 512)), 10)


def opencv_lee(image):
    mean = cv2.blur(image, (7, 7))
    variance = cv2.sqrBoxFilter(image, -1, (7, 7)) - mean * mean
    return mean + np.maximum(0, 1 - 100 / variance) * (image - mean)


def races():
    small, image, large = sample_image(512), sample_image(1024), sample_image(2048)
    volume = add_noise(np.stack([data.camera()[z : z + 256, 128:384] for z in range(64)]), 10)
    for radius in 4, 12:
        width = radius / 2
        settings = {
            "alpha": 0.5 / width**2,
            "beta": 0.5 / 22**2,
            "iterations": 1,
            "footprint": "disk",
        }
        yield Race(
            f"`max_entropy`, disk of radius {radius}, 2048²",
            partial(ew.max_entropy, large, radius=radius, **settings),
            "OpenCV `bilateralFilter`",
            partial(cv2.bilateralFilter, large, 2 * radius + 1, 22, width),
            0.01,
        )
    yield Race(
        "`max_entropy`, ball of radius 2, 64 x 256²",
        partial(
            ew.max_entropy,
            volume,
            alpha=0.5,
            beta=0.5 / 22**2,
            radius=2,
            iterations=1,
            footprint="disk",
            axes=(0, 1, 2),
        ),
        "DIPlib `BilateralFilter`",
        partial(
            dip.BilateralFilter,
            dip.Image(volume, None),
            spatialSigmas=[1.0],
            tonalSigma=22,
            truncation=2,
            method="full",
        ),
        0.1,
        runs=3,
    )
    yield Race(
        "`lee`, square, radius 3",
        partial(ew.lee, image, sigma=10, radius=3, window="square"),
        "OpenCV box filters",
        partial(opencv_lee, image),
        0.01,
        runs=31,
    )
    eight_bit = image.clip(0, 255).astype(np.uint8)
    yield Race(
        "`adaptive_lee`, sigma given",
        partial(ew.adaptive_lee, image, sigma=10),
        "OpenCV `fastNlMeansDenoising`",
        partial(cv2.fastNlMeansDenoising, eight_bit, None, 10, 5, 13),
    )
    counts = np.random.default_rng(0).poisson(np.tile(data.camera(), (2, 2)) / 8) * 8
    stack = (
        np.random.default_rng(0).poisson(
            [data.camera()[z : z + 256, 128:384] / 8 for z in range(16)]
        )
        * 8
    )
    calls = {
        "`denoise`, photon noise": partial(ew.denoise, counts.astype(np.float32)),
        "`denoise`, photon noise, 16 x 256²": partial(
            ew.denoise, stack.astype(np.float32), axes=(0, 1, 2)
        ),
        "`denoise`, Gaussian noise": partial(ew.denoise, image),
        "`adaptive_lee`, photon noise": partial(ew.adaptive_lee, counts.astype(np.float32)),
    }
    for title, call in calls.items():
        yield Race(
            f"{title}, no setting",
            call,
            "OpenCV `fastNlMeansDenoising`",
            partial(
                cv2.fastNlMeansDenoising, counts.clip(0, 255).astype(np.uint8), None, 10, 5, 13
            ),
        )
    ranks = ew.rank_order(image, radius=5, full_output=True).params
    yield Race(
        "`rank_order`, radius 5",
        partial(ew.rank_order, image, **ranks),
        "DIPlib 11 x 11 `MedianFilter`",
        partial(dip.MedianFilter, image, dip.Kernel([11, 11], "rectangular")),
        runs=5,
    )
    yield Race(
        "`perona_malik`, 20 passes",
        partial(ew.perona_malik, image, k=15, iterations=20, step=0.2, conductance="exponential"),
        "DIPlib `PeronaMalikDiffusion`",
        partial(dip.PeronaMalikDiffusion, image, 20, 15, 0.2, "Gauss"),
        0.01,
    )
    yield Race(
        "`total_variation`, 50 passes",
        partial(ew.total_variation, image, weight=6, iterations=50),
        "scikit-image `denoise_tv_chambolle`",
        partial(restoration.denoise_tv_chambolle, image, 6, eps=0, max_num_iter=50),
        0.2,
    )
    yield Race(
        "`deriche_edges`",
        partial(ew.deriche_edges, image, low=4, high=8),
        "DIPlib `Canny`",
        partial(dip.Canny, image, [1.0]),
    )
    for shape, psf in ("Gaussian", ew.gaussian_psf(2)), ("defocus", ew.defocus_psf(8)):
        speckled = (data.camera() * np.random.default_rng(0).gamma(25, 1 / 25, (512, 512))).astype(
            "f4"
        )
        yield Race(
            f"`kuan_restore`, speckle, 512², 17 x 17 {shape}",
            partial(ew.kuan_restore, speckled, psf=psf),
            "scikit-image `richardson_lucy`, 50 passes",
            partial(restoration.richardson_lucy, speckled / 255, psf, 50),
            runs=5,
        )
    photons = np.random.default_rng(0).poisson(data.camera() / 8) * 8 / 255
    weights = {"weight": [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5]}
    yield Race(
        "`denoise`, 512², photon noise",
        partial(ew.denoise, photons),
        "scikit-image `calibrate_denoiser`, 7 TV weights",
        partial(restoration.calibrate_denoiser, photons, restoration.denoise_tv_chambolle, weights),
        runs=5,
    )
    try:
        import bm3d
    except ImportError:
        print("(bm3d is not installed: see the benchmark-bm3d group.)", file=sys.stderr)
        return
    yield Race(
        "`collaborative_wiener`, 512²",
        partial(ew.collaborative_wiener, small, sigma=10),
        "`bm3d`",
        partial(bm3d.bm3d, small, 10),
        runs=2,
    )


def run_races(only):
    cv2.setNumThreads(usable_cores())
    dip.SetNumberOfThreads(usable_cores())
    heading("Beside the peers", "ours", "ms", "peer", "ms", "ratio", "2 threads / 1")
    for race in races():
        if only not in race.title:
            continue
        if race.agree is not None:
            gap = race.ours() - np.asarray(race.peer())
            inner = gap[(slice(24, -24),) * gap.ndim]
            if (error := np.sqrt(np.mean(inner**2))) > race.agree:
                sys.exit(f"{race.title} differs from {race.peer_name} by {error:.3g} RMS")
        threaded = [partial(race.ours, workers=count) for count in (1, 2)]
        ours, peer, one, two = medians(race.ours, race.peer, *threaded, runs=race.runs)
        row(
            race.title,
            f"{ours * 1e3:.1f}",
            race.peer_name,
            f"{peer * 1e3:.1f}",
            f"{peer / ours:.1f}",
            one / two,
        )


def plain_copy(image, workers):
    """What the machine's memory allows, since every filter reads an image and fills a new one."""
    copy = np.empty_like(image)
    bands = zip(np.array_split(copy, 2), np.array_split(image, 2), strict=True)
    run_tasks(lambda pair, report: np.copyto(*pair), bands, 2, workers, None)


def thread_scaling(only):
    heading("Two threads over one, with settings given", "filter", "1024²", "2048²")
    images = sample_image(1024), sample_image(2048)
    for name in filter(lambda name: only in name, (*NAMES, "a plain copy")):
        function, title = plain_copy, name
        if name in NAMES:
            settings = getattr(ew, name)(images[0], full_output=True).params
            function, title = partial(getattr(ew, name), **settings), f"`{name}`"
        times = [
            medians(*(partial(function, image, workers=n) for n in (1, 2)), runs=runs)
            for image, runs in zip(images, (3, 1) if name in _SLOW else (15, 9), strict=True)
        ]
        row(title, *(one / two for one, two in times))


def sharing():
    """Work done in a fixed time with threads held to cores, over that without."""
    heading("Held to cores, over free", "work", "one process", "two at once")
    calls = {
        "`lee`": "ew.lee(image, sigma=10, radius=3, window='square')",
        "`adaptive_lee`": "ew.adaptive_lee(image, sigma=10)",
        "`adaptive_lee` on Dask": "ew.adaptive_lee(stack, sigma=10).compute()",
    }

    def done(call, held, count):
        command = [sys.executable, "-c", _BUSY.format(call=call, held=held)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        processes = [subprocess.Popen(command, **pipes) for _ in range(count)]
        for each in processes:
            each.stdout.readline()
        for each in processes:
            print(file=each.stdin, flush=True)
        return sum(int(each.communicate()[0]) for each in processes)

    for title, call in calls.items():
        ratios = [[done(call, True, n) / done(call, False, n) for _ in range(3)] for n in (1, 2)]
        row(title, *np.median(ratios, axis=1).tolist())


def first_calls():
    heading("The first call, with defaults", "filter", "empty cache (s)", "warm cache (s)")
    for name in NAMES:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", _FIRST_CALL.format(name=name)]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            row(
                f"`{name}`",
                *(float(subprocess.check_output(command, env=environment)) for _ in range(2)),
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--part", choices=["peers", "avx2", "threads", "sharing", "startup"], help="by default, all"
    )
    parser.add_argument("--only", default="", help="the races whose title holds this")
    arguments = parser.parse_args()
    describe_machine()
    if arguments.part in (None, "peers"):
        run_races(arguments.only)
    if arguments.part in (None, "avx2") and cv2.checkHardwareSupport(11):  # CV_CPU_AVX2
        print("\nCompiled for AVX2 alone:", flush=True)
        command = [sys.executable, __file__, "--part", "peers", "--only", arguments.only]
        subprocess.run(command, env=os.environ | AVX2, check=True)
    if arguments.part in (None, "threads"):
        thread_scaling(arguments.only)
    if arguments.part in (None, "sharing"):
        sharing()
    if arguments.part in (None, "startup"):
        first_calls()


if __name__ == "__main__":
    main()
