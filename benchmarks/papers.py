"""The five papers' experiments, beside their published figures."""

import itertools
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    add_noise,
    data_folder,
    describe_machine,
    heading,
    medians,
    psnr,
    rmse,
    row,
    set12,
)
from scipy import ndimage
from skimage import restoration

import napari_edgewise as ew

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import naive

PASSES = {
    "sigma": (9, 10, 11),
    "radius": (2, 3),
    "iterations": (3, 4, 6),
    "step": (0.3, 0.5),
    "half_life": (0.7, 1, 3),
}
WEIGHTS = tuple(np.geomspace(2.5, 12, 12).round(2))
LEE_TABLE = [
    ("Lee", 7.23, ew.lee, {"sigma": (9, 10, 11, 12), "radius": (1, 2, 3, 4)}),
    ("iterated Lee", 7.02, ew.iterated_lee, PASSES),
    ("TV, Rudin", 7.37, ew.total_variation, {"weight": WEIGHTS, "iterations": (3, 5, 10, 50)}),
    (
        "TV, Chan",
        7.56,
        partial(ew.total_variation, scheme="digital"),
        {"weight": WEIGHTS, "iterations": (2, 3, 5, 10, 50)},
    ),
    (
        "Perona-Malik",
        7.36,
        ew.perona_malik,
        {"k": (7, 10, 14, 18, 24, 32), "iterations": (2, 3, 4, 6, 9, 14), "step": (0.1, 0.2)},
    ),
    (
        "adaptive Lee, as published",
        6.52,
        partial(ew.adaptive_lee, presmooth=0),
        PASSES | {"tolerance": (2, 3, 4), "edge_threshold": (1, 4)},
    ),
    (
        "adaptive Lee, guided",
        "",
        ew.adaptive_lee,
        PASSES | {"tolerance": (1, 1.4), "presmooth": (0.6, 0.8)},
    ),
]


def lee_table(boat):
    noisy = add_noise(boat, 10)
    heading(
        "Six filters on boat with noise 10, each tuned on a grid",
        "filter",
        "MAE",
        "RMSE",
        "max",
        "SNRI (dB)",
        "published RMSE",
    )
    for title, published, method, grid in LEE_TABLE:
        results = (
            method(noisy, **dict(zip(grid, values, strict=True)))
            for values in itertools.product(*grid.values())
        )
        scores = ew.compare(min(results, key=lambda result: rmse(result, boat)), boat, noisy)
        row(
            title,
            scores["mae"],
            scores["rmse"],
            round(scores["max_error"]),
            scores["snri"],
            published,
        )


def _best_peers(image, truth, psf):
    """Tuned for each image against its reference, on a mirrored margin that hides the borders."""
    padded, inside = np.pad(image.clip(1e-3), 32, "symmetric").astype("f4"), np.s_[32:-32, 32:-32]
    lucy = max(
        psnr(restoration.richardson_lucy(padded, psf, n, clip=False)[inside], truth)
        for n in (1, 2, 3, 4, 6, 9, 14)
    )
    wiener = max(
        psnr(restoration.wiener(padded, psf, b, clip=False)[inside], truth)
        for b in np.geomspace(0.02, 20, 16)
    )
    return lucy, wiener


def restoration_table(images):
    heading(
        "Restoration (dB); ours given only the PSF",
        "images",
        "blur",
        "noise",
        "degraded",
        "differential",
        "integral",
        "best Richardson-Lucy",
        "best Wiener",
        "mean, integral",
    )
    blurs = {"Gaussian 2 px": ew.gaussian_psf(2), "defocus 4 px": ew.defocus_psf(4)}
    for (blur, psf), sigma in itertools.product(blurs.items(), (0.1, 0.2)):
        scores = []
        for seed, truth in enumerate(images):
            image = ndimage.convolve(truth, psf) * np.random.default_rng(seed).normal(
                1, sigma, truth.shape
            )
            ours = [
                ew.kuan_restore(image, psf=psf, form=form) for form in ("differential", "integral")
            ]
            scores.append(
                [
                    *(psnr(each, truth) for each in (image, *ours)),
                    *_best_peers(image, truth, psf),
                    ours[1].mean() / truth.mean(),
                ]
            )
        for title, cells in ("boat", scores[9]), ("Set12", np.mean(scores, axis=0)):
            if title == "Set12" or sigma == 0.2:
                row(title, blur, f"{sigma:g}", *map(float, cells[:-1]), f"{cells[-1] - 1:+.1%}")
    row("published, boat", "Gaussian", "0.2", 18.46, 21.65, 23.79, "", "", "")
    row("published, car", "defocus", "0.2", 17.91, 20.17, 22.78, "", "", "")


def chosen_samples(noise, radius, criterion):
    """(position, y, x): the values of the segment that `rank_order` picks at each pixel."""
    lines = naive.segments(radius, 2)
    angles = np.degrees(np.arctan2(-lines[:, -1, 0], lines[:, -1, 1])) % 180
    direction = ew.rank_order(
        noise, radius=radius, criterion=criterion, thresholds=(0, 0), full_output=True
    ).maps["direction"]
    best = np.abs(direction[..., None] - angles).argmin(axis=-1)
    values = np.array([naive.shifted(noise, line) for line in lines])
    return np.take_along_axis(values, best[None, None], 0)[0, :, radius:-radius, radius:-radius]


def vila_table():
    random, shape = np.random.default_rng(0), (512, 512)
    noises = {
        "uniform": random.uniform(-1, 1, shape),
        "Gaussian": random.normal(size=shape),
        "Laplace": random.laplace(size=shape),
    }
    published = {
        "range": (8.6, 8.4, 7.4, 7.1, 6.5, 6.1),
        "variance": (8.5, 8.2, 7.4, 6.9, 6.4, 5.9),
        "gradient": (10,) * 6,
    }
    cases = list(itertools.product(noises, (2, 4)))
    heading(
        "Vila's table 1: noise of 10 in the chosen segment, ours (published)",
        "criterion",
        *(f"{name}, N = {2 * radius + 1}" for name, radius in cases),
    )
    for criterion, figures in published.items():
        ours = [
            chosen_samples(10 * noises[name] / noises[name].std(), radius, criterion).std()
            for name, radius in cases
        ]
        row(criterion, *(f"{a:.2f} ({b:g})" for a, b in zip(ours, figures, strict=True)))


def impulse_probability():
    dice, chances = np.random.default_rng(0).random((256, 256)), (0.05, 0.1, 0.2, 0.3, 0.4)
    heading(
        "Chance of an impulse in the segment of least range",
        "window",
        *(f"p = {p}" for p in chances),
    )
    for radius in 1, 2, 4:
        row(
            f"N = {2 * radius + 1}",
            *(f"{chosen_samples(1.0 * (dice < p), radius, 'range').mean():.3f}" for p in chances),
        )


def ramps():
    heading(
        "RMSE on a ramp with noise 2",
        "slope (levels / px)",
        "maximum entropy, 9 x 9",
        "Saint-Marc, k = 5",
        "mean of 50 frames",
    )
    for slope in 0.1, 0.3, 1, 2:
        truth = 20 + slope * np.indices((256, 108))[1]
        frames = [add_noise(truth, 2, seed).round().astype(np.uint8) for seed in range(50)]
        results = (
            ew.max_entropy(frames[0], preset="ramp"),
            ew.saint_marc(frames[0], k=5, iterations="converge"),
            np.mean(frames, axis=0),
        )
        row(f"{slope:g}", *(rmse(result[:, 12:-12], truth[:, 12:-12]) for result in results))


def timings(boat):
    heading("The 1995 timing table", "size", "window", "passes", "Sparc 10 (s)", "here (ms)")
    table = [
        (512, 2, 3, 339),
        (512, 4, 1, 120),
        (512, 12, 1, 1266),
        (256, 2, 3, 83),
        (256, 4, 1, 52),
        (256, 12, 1, 354),
    ]
    for side, radius, passes, published in table:
        image = add_noise(boat[:side, :side], 2)
        (seconds,) = medians(
            partial(ew.max_entropy, image, alpha=0.1, beta=0.1, radius=radius, iterations=passes)
        )
        row(f"{side}²", f"{2 * radius + 1}²", passes, published, f"{seconds * 1e3:.1f}")


if __name__ == "__main__":
    clean = set12(data_folder(__doc__))
    describe_machine()
    lee_table(clean[9])
    restoration_table(clean)
    vila_table()
    impulse_probability()
    ramps()
    timings(clean[9])
