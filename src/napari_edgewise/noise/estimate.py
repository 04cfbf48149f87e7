"""Estimating a noise model from an image alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.layout import Layout, as_image
from ..engine.survey import Survey, axis_order
from .blocks import FREQUENCY, SIDE, Blocks, Floats, cut_blocks
from .flatness import energies, flat_first
from .impulses import without_dense_impulses
from .law import fit_curve
from .levels import Curve, measure_curve
from .model import NoiseModel, from_data, to_data
from .spectrum import WHITE, Spectrum, fit_spectrum


@dataclass(frozen=True)
class Measurement:
    """A model, the points that it was fitted to, and what else was seen of the noise.

    ``dense_impulses`` is their share of the pixels, or 0 if they are few.
    """

    model: NoiseModel
    curve: Curve | None
    dense_impulses: float
    skewness: float = 0.0


def estimate_noise(
    image: Any, *, axes: Any = None, channel_axis: int | None = None, spacing: Any = None
) -> Any:
    """Measure the noise of an image, with no reference.

    Padding, saturated areas and missing pixels are ignored. A large image is sampled: about half
    a million pixels are read, from a few planes.

    Parameters
    ----------
    image : array_like
        A NumPy, Dask or Zarr array of two or more dimensions.
    axes : sequence of int, optional
        The two or three spatial axes; by default the last two that are not channels.
    channel_axis : int, optional
        The axis of channels, which are measured one by one.
    spacing : sequence of float, optional
        Voxel size along ``axes``. A volume is measured in the planes of its finest axes.

    Returns
    -------
    NoiseModel or list of NoiseModel
        With a ``channel_axis``, one for each channel. Any filter takes it as ``noise=``.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> model = estimate_noise(noisy)
    >>> model.kind, round(model.sigma)
    ('gaussian', 5)
    """
    image = as_image(image)
    layout = Layout.of(image.shape, axes, channel_axis, spacing)
    models = [measure(Survey(image, layout, c)).model for c in range(layout.channels)]
    return models[0] if channel_axis is None else models


def measure(survey: Survey) -> Measurement:
    return survey.remember("noise", lambda: _measure(survey))


def _measure(survey: Survey) -> Measurement:
    ndim = survey.geometry.ndim
    order = axis_order(survey.crops, survey.geometry)
    crops = survey.crops.transpose(0, *(order + 1))
    # In steps of a power of two from the minimum, so that units do not matter.
    low, high = survey.values.min(), survey.values.max()
    unit = np.ldexp(1.0, np.frexp(high / 2 - low / 2)[1])
    crops = (crops - low) / unit
    plain = NoiseModel(sigma=0, correlation=[0] * ndim)
    if low == high:
        return Measurement(plain, None, 0.0)
    if min(crops.shape[2:]) < SIDE or crops.size < 6 * SIDE**2:
        return Measurement(_rescaled(plain, sigma=_sigma_of_few(crops) * unit), None, 0.0)
    crops, dense = without_dense_impulses(crops)
    if (blocks := cut_blocks(crops)) is None or len(blocks.levels) < 4:
        return Measurement(plain, None, dense)
    model, curve, spectrum = _fit(blocks)
    unit *= blocks.unit
    table = np.pad(spectrum.autocorrelation, (0, 1))
    correlation = np.zeros(3)
    correlation[order] = _between_planes(blocks, model, spectrum), table[1, 0], table[0, 1]
    in_plane = spectrum.autocorrelation if order[1] < order[2] else spectrum.autocorrelation.T
    model = _rescaled(
        model,
        sigma=np.sqrt(model.variance(blocks.levels).mean()) * unit,
        gain=model.gain * unit,
        read_noise=model.read_noise * unit,
        offset=0 if model.kind == "gaussian" else model.offset * unit + low,
        correlation=correlation[-ndim:].round(3),
        autocorrelation=in_plane.round(3) if order[0] == 0 and in_plane.size > 1 else (),
    )
    curve = Curve(
        curve.levels * unit + low,
        curve.variances * unit**2,
        curve.errors,
        curve.detail * unit**2,
        curve.darkest * unit + low,
    )
    return Measurement(model, curve, dense, blocks.skewness)


def _rescaled(model: NoiseModel, **changes: Any) -> NoiseModel:
    return from_data(to_data(model) | changes)


def _sigma_of_few(crops: Floats) -> float:
    """For images too small for blocks: the median second difference along the longest axis."""
    differences = np.diff(crops, 2, axis=1 + int(np.argmax(crops.shape[1:])))
    differences = np.abs(differences[~np.isnan(differences)])
    return float(np.median(differences) / 0.6745 / np.sqrt(6)) if differences.size > 4 else 0.0


def _fit(blocks: Blocks) -> tuple[NoiseModel, Curve, Spectrum]:
    """The law needs the spectrum and the spectrum needs the law, so they take turns."""
    energy = energies(blocks)
    spectrum, independent = WHITE, len(blocks.levels) / blocks.overlap**2
    # A smooth field is sooner the picture where there is no other.
    smoothest = 0.91 if blocks.levels.var() > energy.mean() else 0.87
    order = flat_first(blocks, energy, spectrum.noise)
    model = fit_curve(measure_curve(blocks, energy, order, spectrum), blocks.step)
    for _ in range(2):
        even = energy / model.variance(blocks.levels).astype(np.float32)
        order = flat_first(blocks, even, spectrum.noise)
        spectrum, factor = fit_spectrum(even, order, independent, smoothest)
        earlier, curve = model, measure_curve(blocks, energy, order, spectrum)
        model = fit_curve(curve, blocks.step)
        if model.kind == earlier.kind and spectrum.autocorrelation.size <= 4:
            break  # the first guess, white noise, was right
    if model.kind == earlier.kind == "gaussian":
        # The flattest blocks of all levels together hold less texture than those of each level.
        # But where white noise is clearly stronger elsewhere, as in CT, they are too quiet.
        clearly = spectrum.autocorrelation.sum() < 1.6 and curve.errors.min() < 0.075
        elsewhere = 0.96 * model.sigma * clearly
        model = NoiseModel(sigma=max(earlier.sigma * np.sqrt(factor), elsewhere))
    if model.kind == "gaussian" and model.sigma**2 > 6 * blocks.quietest:
        # Even noise leaves no block this quiet: detail was taken for noise.
        model = NoiseModel(sigma=np.sqrt(2 * blocks.quietest))
    # Lone photons are of low rank too, but never so wide.
    if not blocks.sparse or spectrum.autocorrelation.sum() > 3.5:
        seen, expected = _irregularity(blocks, model, spectrum)
        if seen < expected / 12:
            return NoiseModel(sigma=np.sqrt(seen)), curve, WHITE
    return model, curve, spectrum


def _irregularity(blocks: Blocks, model: NoiseModel, spectrum: Spectrum) -> tuple[float, float]:
    """The variance that three products of a row and a column leave in a block, and in the model's.

    Waves, grids and spots can have the spectrum of a noise, but unlike it they are of low rank.
    """
    picked = np.argsort(blocks.levels)[np.linspace(0, len(blocks.levels) - 1, 64).astype(int)]
    seen = blocks.coefficients[:, picked].T.astype(np.float64)
    deviations = np.sqrt(np.outer(model.variance(blocks.levels[picked]), spectrum.noise))
    drawn = deviations * np.random.default_rng(0).standard_normal(seen.shape)
    singular = np.linalg.svd(np.reshape([seen, drawn], (2, -1, SIDE, SIDE)), compute_uv=False)
    left = np.median(np.sum(singular[..., 3:] ** 2, axis=2), axis=1) / (SIDE - 3) ** 2
    return left[0], left[1]


def _between_planes(blocks: Blocks, model: NoiseModel, spectrum: Spectrum) -> float:
    """Correlation along z, from the fine detail of flat blocks."""
    if blocks.usable.shape[1] < 2:
        return 0.0
    even = blocks.coefficients.T / np.sqrt(model.variance(blocks.levels))[:, None]
    coarse = blocks.on_grid(np.mean(even[:, (FREQUENCY < 3)] ** 2, axis=1))
    fine = blocks.on_grid(even[:, (FREQUENCY >= 4) & (spectrum.noise > 0.1)])
    activity = coarse[:, 1:] + coarse[:, :-1]
    if np.isnan(activity).all() or fine.size == 0:
        return 0.0
    flat = activity <= np.nanquantile(activity, 0.3)
    above, below = fine[:, 1:][flat], fine[:, :-1][flat]
    correlation = 2 * np.sum(above * below) / (np.sum(above**2 + below**2) + 1e-300)
    return float(min(correlation, 0.95)) if correlation > 0.1 else 0.0
