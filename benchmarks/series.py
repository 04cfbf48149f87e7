"""MP-PCA beside DIPY's and beside the other filters, and Auto denoise on colour images."""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import describe_machine, heading, rmse, row
from skimage import data

import napari_edgewise as ew

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import colour
import phantoms

SEEDS = range(40, 44)


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def decibels(before, after, truth):
    return float(20 * np.log10(rmse(before, truth) / rmse(after, truth)))


def diffusion():
    from dipy.denoise.localpca import mppca as dipy_mppca

    names = "input", "DIPY", "MP-PCA", "with `rician`", "Auto denoise"
    heading("Diffusion: errors of signal / FA", "volumes", "sigma", *names, "times as fast")
    ew.mppca(phantoms.diffusion(0)[0], series_axis=0)
    for seed, (directions, sigma) in zip(SEEDS, [(20, 5), (40, 7), (40, 12), (64, 7)], strict=True):
        noisy, truth, *table = phantoms.diffusion(seed, (12, 40, 40), directions, sigma)
        peer, peer_seconds = timed(partial(dipy_mppca, np.moveaxis(noisy, 0, -1)))
        ours, seconds = timed(partial(ew.mppca, noisy, series_axis=0, workers=1))
        results = [noisy, np.moveaxis(peer, -1, 0), ours]
        results += [ew.mppca(noisy, series_axis=0, rician=True), ew.denoise(noisy, axes=(1, 2, 3))]
        true, *found = (phantoms.fractional_anisotropy(x, *table) for x in (truth, *results))
        pairs = zip(results, found, strict=True)
        errors = [f"{rmse(signal, truth):.2f} / {rmse(fa, true):.3f}" for signal, fa in pairs]
        row(len(noisy), sigma, *errors, f"{peer_seconds / seconds:.0f}")


def lifetimes():
    columns = "Auto denoise by bin (dB)", "MP-PCA (dB)", "short lifetime (%)", "long lifetime (%)"
    heading("Lifetimes: fall of the error, and MP-PCA's bias", "photons a bin", *columns)
    for photons in 1, 3, 10:
        scores = []
        for seed in SEEDS[:2]:
            counts, truth, cells = phantoms.lifetimes(seed, photons=photons)
            result = ew.mppca(counts, series_axis=0)
            errors = 100 * (phantoms.mean_arrival(result) / phantoms.mean_arrival(truth) - 1)
            gains = [decibels(counts, each, truth) for each in (ew.denoise(counts), result)]
            scores.append([*gains, *(errors[cells == kind].mean() for kind in (1, 2))])
        row(photons, *(f"{score:.1f}" for score in np.mean(scores, axis=0)))


def functional():
    methods = {
        "none": lambda movie: movie,
        "Auto denoise, frame by frame": ew.denoise,
        "Auto denoise with neighbouring frames": partial(ew.denoise, time_axis=0),
        "MP-PCA": partial(ew.mppca, series_axis=0),
    }
    columns = "activation kept (%)", "noise left (%)", "autocorrelation", "false positives (%)"
    heading("A block activation of 3%", "noise (%)", "method", *columns)
    for noise in 0.02, 0.05:
        movies = [phantoms.block_design(seed, noise=noise) for seed in SEEDS[:2]]
        for name, method in methods.items():
            scores = [block_scores(method(movie), movie, *design) for movie, *design in movies]
            kept, left, lag, false = np.mean(scores, axis=0)
            row(f"{noise:.0%}", name, f"{kept:.0f}", f"{left:.0f}", float(lag), f"{false:.1f}")


def block_scores(result, movie, spots, blocks):
    from scipy.stats import ttest_ind

    def contrast(frames):
        return np.mean(frames[blocks][:, spots]) - np.mean(frames[~blocks][:, spots])

    rest, before = (x[:, ~spots] - x[:, ~spots].mean(axis=0) for x in (result, movie))
    lag = np.mean(rest[1:] * rest[:-1]) / rest.var()
    false = np.mean(ttest_ind(rest[blocks], rest[~blocks]).pvalue < 0.001)
    return (
        100 * contrast(result) / contrast(movie),
        100 * rest.std() / before.std(),
        lag,
        100 * false,
    )


def colours():
    photographs = data.astronaut(), data.chelsea(), data.coffee(), data.immunohistochemistry()
    scenes = [each[64:256, 128:320].astype(float) for each in photographs]
    cameras = {
        "bilinear": partial(colour.demosaiced, bilinear=True),
        "guided by green": colour.demosaiced,
        "guided, with colour correction": lambda x: (
            colour.demosaiced(x) @ (1.75 * np.eye(3) - 0.25)
        ),
    }
    columns = "astronaut", "cat", "coffee", "stained tissue", "mean"
    heading("Colour: gain over filtering the channels apart (dB)", "demosaicing", *columns)
    random = np.random.default_rng(SEEDS[0])
    for name, camera in cameras.items():
        gains = []
        for truth in scenes:
            noisy = truth + camera(random.normal(0, 12, truth.shape))
            apart = ew.denoise(noisy, channel_axis=-1, colours="apart")
            gains.append(decibels(apart, ew.denoise(noisy, channel_axis=-1), truth))
        row(name, *gains, float(np.mean(gains)))


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore", DeprecationWarning)
    for table in diffusion, lifetimes, functional, colours:
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
