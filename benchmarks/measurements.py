"""What users measure after denoising: spots, fibres and means, and whether the error bars hold."""

import sys
import time
from pathlib import Path

import numpy as np
import tifffile
from common import data_folder, heading, rmse, row
from quality import PEERS
from scipy import ndimage, spatial
from skimage.feature import peak_local_max

import napari_edgewise as ew
from napari_edgewise.networks.architecture import read_weights
from napari_edgewise.networks.runtime import run
from napari_edgewise.networks.unet import pixel_shuffle

OURS = {f"`{name}`": getattr(ew, name) for name in ("denoise", "learned_denoise")}
METHODS = (
    OURS
    | {"`collaborative_wiener`": ew.collaborative_wiener}
    | {"Gaussian blur of 1.3 px": lambda image: ndimage.gaussian_filter(image, 1.3)}
    | PEERS
)
SIDE, LEVEL, SIGMA, DRAWS = 256, 100, 10, 4
# In pixels: flux is summed this far around a spot, and a peak this near has found it.
APERTURE, NEAR = 3, 2.5


def with_noise(truth, random):
    return random.normal(LEVEL + truth, SIGMA)


def spots(random, height, width):
    places = np.indices((10, 10)).reshape(2, -1).T * 24 + 20 + random.uniform(-4, 4, (100, 2))
    y, x = np.exp(-0.5 * ((np.arange(SIDE) - places.T[..., None]) / width) ** 2)
    return height * SIGMA * y.T @ x, places


def distances(places, shape=(SIDE, SIDE)):
    """From each pixel to the nearest of the places."""
    return spatial.KDTree(places).query(np.moveaxis(np.indices(shape), 0, -1))[0]


def found(places, peaks):
    return int(np.sum(spatial.KDTree(peaks).query(places)[0] <= NEAR))


def spot_scores(method, random, height, width):
    truth, places = spots(random, height, width)
    result, away = method(with_noise(truth, random)) - LEVEL, distances(places)
    peaks = peak_local_max(result, 3)
    false = (result[*peaks.T] > SIGMA) & (away[*peaks.T] > NEAR)
    flux = result[away <= APERTURE].sum() / truth[away <= APERTURE].sum()
    return (
        found(places, peaks[:100]),
        false.sum(),
        flux,
        20 * np.log10(SIGMA / rmse(result, truth)),
    )


def fibre_contrast(method, random):
    y, x = np.indices((SIDE, SIDE))
    across = (y + random.uniform(-1, 1) * x + 9 * np.sin(x / 25 + random.uniform(0, 7))) % 40 - 20
    truth = 1.5 * SIGMA * np.exp(-0.5 * (across / 1.3) ** 2)
    result, crest = method(with_noise(truth, random)), abs(across) < 0.7
    return (result[crest].mean() - result[abs(across) > 8].mean()) / truth[crest].mean()


def mean_shift(method, random, photons):
    """The larger change of two regions' means, in percent. One is four times as bright."""
    away = distances([(SIDE / 2, SIDE / 2)])
    image = 1.0 * random.poisson(np.where(away < 80, 4 * photons, photons))
    result = method(image)
    return max(100 * abs(result[at].mean() / image[at].mean() - 1) for at in (away < 70, away > 90))


def from_nothing(method, random):
    return abs(method(with_noise(np.zeros((SIDE, SIDE)), random)) - LEVEL).max() / SIGMA


def over_draws(score, method, *arguments, combine=np.mean):
    scores = [score(method, np.random.default_rng(seed), *arguments) for seed in range(DRAWS)]
    return combine(np.array(scores, float), axis=0).tolist()


def simulated():
    heading(
        "100 spots of 3 sigma, and of 30 sigma but 0.55 px wide",
        *("method", "found", "false", "flux", "gain (dB)", "flux, sharp"),
    )
    for name, method in METHODS.items():
        sharp = over_draws(spot_scores, method, 30, 0.55)[2]
        row(name, *over_draws(spot_scores, method, 3, 1.3), sharp)
    heading(
        "Fibres, means and pure noise",
        *("method", "fibre contrast", "mean, 20 photons (%)", "mean, 0.1 photons (%)"),
        "most from pure noise (sigma)",
    )
    for name, method in METHODS.items():
        shifts = (over_draws(mean_shift, method, count, combine=np.max) for count in (20, 0.1))
        most = over_draws(from_nothing, method, combine=np.max)
        row(name, over_draws(fibre_contrast, method), *shifts, most)


def real_spots(frames, reference):
    """The 100 clearest spots of the reference. Each one's flux is taken above a ring around it."""

    def peaks(image):
        return peak_local_max(image - ndimage.gaussian_filter(image, 3), 3, num_peaks=100)

    places = peaks(ndimage.gaussian_filter(reference, 1))
    away = distances(places, reference.shape)

    def flux(image):
        return image[away <= 2].mean() - image[(away > 3) & (away <= 5)].mean()

    heading("100 real spots", "method", "found", "flux", "PSNR (dB)")
    for name, method in METHODS.items():
        scores = [
            (found(places, peaks(x)), flux(x) / flux(reference), rmse(x, reference))
            for x in map(method, frames)
        ]
        count, fraction, error = np.mean(scores, axis=0).tolist()
        row(name, count, fraction, float(20 * np.log10(255 / error)))


def maze(random):
    white, width = random.standard_normal((SIDE, SIDE)), random.uniform(2, 4)
    waves = ndimage.gaussian_filter(white, width) - ndimage.gaussian_filter(white, 1.2 * width)
    return ndimage.gaussian_filter(1.0 * (waves > 0), 1)


def vesicles(random):
    y, x = np.indices((SIDE, SIDE))
    rings = zip(*random.uniform(0, SIDE, (2, 70)), random.uniform(3, 12, 70), strict=True)
    return sum(np.exp(-0.5 * ((np.hypot(y - v, x - u) - r) / 1.1) ** 2) for v, u, r in rings)


def spirals(random):
    y, x = np.indices((SIDE, SIDE)) % 85 - random.uniform(36, 48, (2, 1, 1))
    radius = np.hypot(y, x)
    arms = np.sin(radius / random.uniform(1.5, 3) + 2 * np.arctan2(y, x))
    return np.maximum(arms, 0) * np.exp(-((radius / 28) ** 4))


def correlated(truth, random):
    noise = ndimage.gaussian_filter(random.standard_normal(truth.shape), 0.71)
    return truth + SIGMA * noise / noise.std()


NOISES = {
    "white": lambda truth, random: random.normal(truth, 1.5 * SIGMA),
    "correlated": correlated,
    "photons": lambda truth, random: 5.0 * random.poisson(truth / 5),
}


def covered(method, image, truth, truth_variance=0.0):
    """``truth_variance`` is the variance of the truth itself."""
    result = method(image, full_output=True)
    bar = np.sqrt(result.maps["uncertainty"] ** 2 + truth_variance)
    return 100 * float(np.mean(abs(result.image - truth) <= 2 * bar))


def error_bars(frames, others):
    def score(method, random, draw, expose):
        truth = 20 + 60 * draw(random)
        return covered(method, expose(truth, random), truth)

    heading("True values within twice the uncertainty (%)", "scene", *OURS)
    for draw in maze, vesicles, spirals:
        for noise, expose in NOISES.items():
            percentages = (over_draws(score, method, draw, expose) for method in OURS.values())
            row(f"{draw.__name__}, {noise}", *percentages)
    mean, truth_variance = others.mean(axis=0), others.var(axis=0, ddof=1) / len(others)
    percentages = (
        [covered(method, x, mean, truth_variance) for x in frames] for method in OURS.values()
    )
    row("the still specimen", *(float(np.mean(each)) for each in percentages))


def beside_pytorch():
    try:
        import torch
    except ImportError:
        print("\nInstall PyTorch's CPU build to time the network beside it.")
        return
    sys.path.append(str(Path(__file__).parents[1] / "training"))
    from unet import forward

    torch.set_num_threads(1)
    network, side = "unet-v1", 512
    weights = {name: torch.from_numpy(w) for name, w in read_weights(network).items()}
    blocks = np.random.default_rng(0).standard_normal((side // 2, side // 2, 16), np.float32)
    last = torch.from_numpy(blocks)[None].permute(0, 3, 1, 2)
    first = last.contiguous()
    runs = {
        "Edgewise": lambda: pixel_shuffle(run(network, blocks)),
        "PyTorch, channels last": lambda: forward(weights, last)[0].numpy(),
        "PyTorch, channels first": lambda: forward(weights, first)[0].numpy(),
    }
    outputs, times = [each() for each in runs.values()], {name: [] for name in runs}
    for name, predict in 7 * list(runs.items()):
        start = time.process_time()
        predict()
        times[name].append(time.process_time() - start)
    heading("The network on one thread", "run by", "s per megapixel", "largest difference")
    for (name, each), output in zip(times.items(), outputs, strict=True):
        row(name, float(np.median(each)) * 1e6 / side**2, f"{abs(output - outputs[0]).max():.0e}")


if __name__ == "__main__":
    still = tifffile.imread(data_folder(__doc__) / "timelapse/still.tif").astype(float)
    simulated()
    real_spots(still[:15], still[15:].mean(axis=0))
    error_bars(still[:15], still[15:])
    beside_pytorch()
