"""Quality with defaults, beside scikit-image, on public images."""

import numpy as np
from common import add_noise, data_folder, heading, pairs, psnr, rmse, row, set12
from scipy import ndimage
from skimage import data, draw, restoration

import napari_edgewise as ew

SMOOTHERS = [
    "denoise",
    "learned_denoise",
    "collaborative_wiener",
    "adaptive_lee",
    "max_entropy",
    "perona_malik",
    "total_variation",
    "saint_marc",
    "iterated_lee",
    "lee",
    "rank_order",
]


def non_local_means(image):
    sigma = restoration.estimate_sigma(image)
    return restoration.denoise_nl_means(image, 5, 6, 0.8 * sigma, sigma=sigma, preserve_range=True)


def calibrated_tv(image):
    weights = {"weight": [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5]}
    _, (tried, losses) = restoration.calibrate_denoiser(
        image / 255, restoration.denoise_tv_chambolle, weights, extra_output=True
    )
    return 255 * restoration.denoise_tv_chambolle(image / 255, **tried[np.argmin(losses)])


PEERS = {
    "the input": lambda image: image,
    "scikit-image non-local means": non_local_means,
    "scikit-image wavelet": lambda image: 255 * restoration.denoise_wavelet(image / 255),
    "scikit-image TV, calibrated": calibrated_tv,
}


def real_images(folder):
    sets, boat = [pairs(folder / name) for name in ("fmd", "oct")], set12(folder)[9]
    heading(
        "Given only the image",
        "method",
        "FMD (dB)",
        "OCT (dB)",
        "least gain (dB)",
        "boat + 10 (RMSE)",
    )
    for name, method in ({f"`{name}`": getattr(ew, name) for name in SMOOTHERS} | PEERS).items():
        scores = [
            np.array([(psnr(method(x), truth), psnr(x, truth)) for x, truth in each])
            for each in sets
        ]
        least = float(min(np.min(each[:, 0] - each[:, 1]) for each in scores))
        row(
            name,
            *(float(each[:, 0].mean()) for each in scores),
            least,
            rmse(method(add_noise(boat, 10)), boat),
        )
    best = [
        np.mean(
            [
                max(psnr(ndimage.gaussian_filter(1.0 * x, w), truth) for w in (0.7, 1, 1.5, 2, 3))
                for x, truth in each
            ]
        )
        for each in sets
    ]
    row("Gaussian blur, best of five against the reference", *map(float, best), "", "")


def white_noise(folder):
    heading(
        "Set12 (dB)", "sigma", "`collaborative_wiener`, sigma given", "`denoise`", "BM3D, published"
    )
    for sigma, published in (15, 32.37), (25, 29.97), (50, 26.72):
        images = [
            (add_noise(truth, sigma, seed), truth) for seed, truth in enumerate(set12(folder))
        ]
        known = np.mean(
            [psnr(ew.collaborative_wiener(x, sigma=sigma), truth) for x, truth in images]
        )
        row(
            sigma,
            float(known),
            float(np.mean([psnr(ew.denoise(x), truth) for x, truth in images])),
            published,
        )


def noise_estimates(folder):
    random = np.random.default_rng(0)

    def gaussian(sigma, width):
        def ratio(image):
            noise = ndimage.gaussian_filter(random.standard_normal(image.shape), width)
            return ew.estimate_noise(image + sigma * noise / noise.std()).sigma / sigma

        return ratio

    def photons(gain, read_noise):
        def ratio(image):
            counted = gain * random.poisson(image / gain)
            return ew.estimate_noise(random.normal(counted, read_noise)).gain / gain

        return ratio

    def speckle(relative):
        def ratio(image):
            speckled = image * random.gamma(relative**-2, relative**2, image.shape)
            return ew.estimate_noise(speckled).speckle / relative

        return ratio

    cases = {
        f"{kind}, sigma {sigma}": gaussian(sigma, width)
        for kind, width in (("white", 0), ("correlated at 0.6", 0.71))
        for sigma in (10, 25, 50)
    }
    cases |= {
        f"Poisson, gain {gain}, read noise {dark}": photons(gain, dark)
        for gain in (1, 4, 10)
        for dark in (0, 2)
    }
    cases |= {f"speckle, {relative}": speckle(relative) for relative in (0.1, 0.2, 0.3)}
    others = [1.0 * each() for each in (data.brick, data.gravel, data.grass)]
    heading("Estimated / true noise", "noise", "Set12", "of 60, close", "brick", "gravel", "grass")
    for name, ratio in cases.items():
        ratios = np.array([ratio(image) for image in 5 * set12(folder)])
        within = np.sum(abs(ratios - 1) <= (0.1 if "sigma" in name else 0.15))
        spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
        row(
            name,
            spread,
            int(within),
            *(float(np.median([ratio(each) for _ in range(5)])) for each in others),
        )


def volumes():
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.standard_normal((48, 128, 128)), 4)
    blobs = 60 + 100 * ndimage.gaussian_filter(1.0 * (field > 0.5 * field.std()), 0.7)
    still = np.stack([1.0 * data.camera()[100:356, 150:406]] * 8)
    heading("Volume over plane by plane, noise 20 (dB)", "filter", "blobs", "8 still frames")
    for name in "collaborative_wiener", "adaptive_lee", "max_entropy", "total_variation":
        gains = [
            [
                psnr(getattr(ew, name)(add_noise(truth, 20), axes=axes), truth)
                for axes in ((0, 1, 2), None)
            ]
            for truth in (blobs, still)
        ]
        row(f"`{name}`", *(volume - planes for volume, planes in gains))


def thin_lines():
    heading(
        "Contrast kept by `rank_order`, lines of 180 on 60, noise 8",
        "settings",
        "worst angle",
        "mean",
    )
    for settings in {}, {"lambdas": (0, 0, 1)}, {"lambdas": (0, 0, 1), "criterion": "range"}:
        kept = []
        for degrees in range(0, 180, 3):
            y, x = np.rint(
                55 * np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
            ).astype(int)
            image, line = np.full((128, 128), 60.0), draw.line(64 - y, 64 - x, 64 + y, 64 + x)
            image[line] = 180
            kept.append(
                float(
                    ew.rank_order(add_noise(image, 8, degrees), **settings)[line][6:-6].mean() - 60
                )
                / 120
            )
        row(settings or "defaults", min(kept), float(np.mean(kept)))


if __name__ == "__main__":
    images = data_folder(__doc__)
    real_images(images)
    white_noise(images)
    noise_estimates(images)
    volumes()
    thin_lines()
