"""Estimating a noise model from an image alone. This module runs the steps in order.

1. ``blocks`` cuts a sample into small blocks, and takes their spectra.
2. ``flatness`` ranks the blocks from flat to busy.
3. ``spectrum`` finds the noise's spectrum, and so its correlation between neighbours.
4. ``levels`` measures the noise's variance at each level of brightness.
5. ``law`` fits those variances as even noise, photon noise or speckle.

"Texture" means the picture's own detail throughout. docs/noise.md tells the method to users.

The numbers here are judged by the table "Estimated / true noise" of ``scripts/benchmark quality``
and by tests/noise/test_estimate.py, whose tests are named beside them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine.layout import Layout, Region, as_image
from ..engine.survey import Survey, axis_order
from .blocks import (
    FINE_FREQUENCY,
    FREQUENCY,
    NORMAL_MEDIAN,
    QUIETEST_QUANTILE,
    SIDE,
    Blocks,
    Floats,
    cut_blocks,
)
from .flatness import energies, flat_first
from .impulses import without_dense_impulses
from .law import fit_curve
from .levels import Curve, measure_curve
from .long_grain import with_long_grain
from .model import NoiseModel, changed, with_enlargement
from .padding import find_padding
from .silence import without_silence
from .spectrum import WHITE, Spectrum, fit_spectrum
from .uneven.enlargement import find_enlargement, true_pixels
from .uneven.follow import sample_scales
from .uneven.grains import grain_spectrum
from .uneven.measure import find_variation
from .uneven.readings import Readings, block_places
from .variation import Variation

# With fewer pixels, blocks cannot be ranked, and differences between pixels are used instead.
_LEAST_PIXELS = 6 * SIDE**2
# With fewer usable blocks or differences than these, no noise is reported.
_LEAST_BLOCKS, _LEAST_DIFFERENCES = 4, 5

# A field whose adjacent pixels correlate more than this is taken for the picture, not for noise.
# The limit is lower if nothing else shows, as the field is then likelier to be the subject.
_SMOOTHEST_OVER_PICTURE, _SMOOTHEST_ALONE = 0.91, 0.87
# The spectrum and the law are refitted in turn at most this often. Each round takes as long again.
_ROUNDS = 2
# The sum of the autocorrelation table is about a grain's area. Under this the noise is near white.
_WHITE_GRAIN = 1.6
# Grains larger than this are too wide to be single photons.
_WIDE_GRAIN = 3.5
# The variance by level may overrule the flattest blocks only if its relative error is under this.
_CLEAR_ERROR = 0.075
# It is then lowered to this share, since it holds a little texture.
_BY_LEVEL_SHARE = 0.96
# Even noise leaves no block this many times under its variance. If some are, detail was counted...
_MOST_OVER_QUIETEST = 6
# ...and the variance is set to this many times theirs, as the quietest are quiet partly by chance.
_USUAL_OVER_QUIETEST = 2

# A block of waves, a grid or a spot is nearly a matrix of this rank (test_a_pattern_is_not_noise).
_PATTERN_RANK = 3
# The image is such a pattern if that rank leaves this many times less variance than in true noise.
_PATTERN_FACTOR = 12
# This many blocks are tested for it, which is enough for a median and keeps the SVD quick.
_PATTERN_BLOCKS = 64

# Along z, the frequencies under this tell how busy a block is. Finer ones give the correlation.
_Z_COARSE_FREQUENCY = 3
# Frequencies with less than this share of the mean noise would show the picture's correlation.
_Z_LEAST_NOISE = 0.1
# Only this flattest share of blocks is used, since texture also carries on from plane to plane.
_Z_FLAT_SHARE = 0.3
# A weaker correlation along z is put down to texture. The cap keeps planes from counting as copies.
_Z_LEAST_CORRELATION, _Z_MOST_CORRELATION = 0.1, 0.95


@dataclass(frozen=True)
class Measurement:
    """A model, the points that it was fitted to, and what else was seen of the noise.

    ``dense_impulses`` is the share of pixels that are salt-and-pepper noise, or 0 if few are.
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
    surveys = [Survey(image, layout, channel) for channel in range(layout.channels)]
    models = [measure(survey.ignoring(find_padding(survey))).model for survey in surveys]
    return models[0] if channel_axis is None else models


def measure(survey: Survey) -> Measurement:
    """The noise of a survey's sample, which is measured only once."""
    survey = survey.source
    if enlargement := find_enlargement(survey):
        true = measure(true_pixels(survey, enlargement))
        return replace(true, model=with_enlargement(true.model, enlargement))
    return survey.remember("noise", lambda: _measure(survey))


def _measure(survey: Survey) -> Measurement:
    ndim = survey.geometry.ndim
    order = axis_order(survey.crops, survey.geometry)
    crops = survey.crops.transpose(0, *(order + 1))
    # Scale to about 0..1, so that the image's units do not matter. A power of two scales exactly.
    low, high = survey.values.min(), survey.values.max()
    unit = np.ldexp(1.0, np.frexp(high / 2 - low / 2)[1])
    crops = (crops - low) / unit
    plain = NoiseModel(sigma=0, correlation=[0] * ndim)
    if low == high:
        return Measurement(plain, None, 0.0)
    if min(crops.shape[2:]) < SIDE or crops.size < _LEAST_PIXELS:
        return Measurement(changed(plain, sigma=_sigma_of_few(crops) * unit), None, 0.0)
    raw = crops
    blocks, patched = survey.side_by_side(
        lambda: cut_blocks(raw), lambda: without_dense_impulses(raw)
    )
    crops, dense = patched
    if dense:  # that is rare, so the blocks were cut meanwhile
        blocks = cut_blocks(crops)
    if blocks is None or len(blocks.levels) < _LEAST_BLOCKS:
        return Measurement(plain, None, dense)
    blocks = without_silence(blocks)
    model, curve, spectrum = _fit(blocks)
    variation = _variation(survey, blocks, model, spectrum, order, low, unit)
    if variation.is_uneven:
        blocks = _evened(blocks, survey, variation, order)
        model, curve, spectrum = _fit(blocks)
    # Go back to the image's own units and order of axes.
    unit *= blocks.unit
    table = np.pad(spectrum.autocorrelation, (0, 1))
    correlation = np.zeros(3)
    correlation[order] = _between_planes(blocks, model, spectrum), table[1, 0], table[0, 1]
    in_plane = spectrum.autocorrelation if order[1] < order[2] else spectrum.autocorrelation.T
    model = changed(
        model,
        sigma=np.sqrt(model.variance(blocks.levels).mean()) * unit,
        gain=model.gain * unit,
        read_noise=model.read_noise * unit,
        offset=0 if model.kind == "gaussian" else model.offset * unit + low,
        correlation=correlation[-ndim:].round(3),
        autocorrelation=in_plane.round(3) if order[0] == 0 and in_plane.size > 1 else (),
        variation=variation,
    )
    if variation.grains:
        model = changed(
            model, correlation=np.mean(variation.grains, 0).round(3), autocorrelation=()
        )
    model = with_long_grain(model, survey.crops)
    curve = Curve(
        curve.levels * unit + low,
        curve.variances * unit**2,
        curve.errors,
        curve.detail * unit**2,
        curve.darkest * unit + low,
    )
    return Measurement(model, curve, dense, blocks.skewness)


def _variation(
    survey: Survey,
    blocks: Blocks,
    model: NoiseModel,
    spectrum: Spectrum,
    order: Floats,
    low: float,
    unit: float,
) -> Variation:
    """The ``blocks`` come from crops with their axes in ``order``, from ``low``, in ``unit``."""
    layout = survey.layout
    noise = spectrum.noise.reshape(SIDE, SIDE).T.ravel() if order[1] > order[2] else spectrum.noise

    def read(found: Blocks | None, regions: list[Region]) -> Readings | None:
        if found is None:
            return None
        found = found if found is blocks else without_silence(found)
        return Readings.of(
            found, block_places(layout, regions, found), noise, found.unit / blocks.unit
        )

    def look(regions: list[Region]) -> Readings | None:
        return read(cut_blocks((survey.read(regions) - low) / unit), regions)

    if min(survey.crops.shape[2:]) < 2 * SIDE:
        return Variation()
    # A field lies in the last two axes, even of a volume that was measured on its side.
    upright = blocks if order.tolist() == [0, 1, 2] else cut_blocks((survey.crops - low) / unit)
    grain = np.pad(spectrum.autocorrelation, (0, 1))[(1, 0), (0, 1)]
    readings = read(upright, survey.regions)
    return (
        find_variation(survey, readings, look, changed(model, correlation=grain))
        if readings
        else Variation()
    )


def _evened(blocks: Blocks, survey: Survey, variation: Variation, order: Floats) -> Blocks:
    """The blocks as they would be if the noise did not vary."""
    step = SIDE // blocks.overlap
    scales = sample_scales(survey, variation).transpose(0, *(order + 1))
    scales = scales[..., SIDE // 2 :: step, SIDE // 2 :: step]
    scales = scales[tuple(map(slice, blocks.usable.shape))][blocks.usable]
    if variation.grains:
        shapes = np.sqrt([grain_spectrum(*grain) for grain in variation.grains], dtype=np.float32)
        scales = (
            scales * shapes[block_places(survey.layout, survey.regions, blocks)[0].astype(int)].T
        )
    coefficients = blocks.coefficients / scales
    quietest = np.quantile(np.mean(coefficients**2, axis=0), QUIETEST_QUANTILE)
    return replace(blocks, coefficients=coefficients, quietest=float(quietest))


def _sigma_of_few(crops: Floats) -> float:
    """For images too small for blocks: the median second difference along the longest axis."""
    differences = np.diff(crops, 2, axis=1 + int(np.argmax(crops.shape[1:])))
    differences = np.abs(differences[~np.isnan(differences)])
    if differences.size < _LEAST_DIFFERENCES:
        return 0.0
    # A second difference weighs three pixels by 1, -2 and 1, so it has 6 times their variance.
    return float(np.median(differences) / NORMAL_MEDIAN / np.sqrt(6))


def _fit(blocks: Blocks) -> tuple[NoiseModel, Curve, Spectrum]:
    """The law needs the spectrum and the spectrum needs the law, so they take turns."""
    energy = energies(blocks)
    spectrum, independent = WHITE, len(blocks.levels) / blocks.overlap**2
    has_picture = blocks.levels.var() > energy.mean()
    smoothest = _SMOOTHEST_OVER_PICTURE if has_picture else _SMOOTHEST_ALONE
    order = flat_first(blocks, energy, spectrum.noise)
    model = fit_curve(measure_curve(blocks, energy, order, spectrum), blocks.step)
    for _ in range(_ROUNDS):
        # Dividing by the law's variance makes the noise equally strong in dark and bright blocks.
        even = energy / model.variance(blocks.levels).astype(np.float32)
        order = flat_first(blocks, even, spectrum.noise)
        spectrum, factor = fit_spectrum(even, order, independent, smoothest)
        earlier, curve = model, measure_curve(blocks, energy, order, spectrum)
        model = fit_curve(curve, blocks.step)
        if model.kind == earlier.kind and spectrum.autocorrelation.size <= 4:
            break  # A table of at most 2 x 2 lags means that the first guess, white, was right.
    if model.kind == earlier.kind == "gaussian":
        # The flattest blocks of all levels together hold less texture than those of each level.
        # But where white noise is clearly stronger elsewhere, as in CT, they are too quiet.
        clearly = (
            spectrum.autocorrelation.sum() < _WHITE_GRAIN and curve.errors.min() < _CLEAR_ERROR
        )
        elsewhere = _BY_LEVEL_SHARE * model.sigma * clearly
        model = NoiseModel(sigma=max(earlier.sigma * np.sqrt(factor), elsewhere))
    if model.kind == "gaussian" and model.sigma**2 > _MOST_OVER_QUIETEST * blocks.quietest:
        model = NoiseModel(sigma=np.sqrt(_USUAL_OVER_QUIETEST * blocks.quietest))
    # A block with a few single photons is of low rank too, and must not be taken for a pattern.
    if not blocks.sparse or spectrum.autocorrelation.sum() > _WIDE_GRAIN:
        seen, expected = _irregularity(blocks, model, spectrum)
        if seen < expected / _PATTERN_FACTOR:
            return NoiseModel(sigma=np.sqrt(seen)), curve, WHITE
    return model, curve, spectrum


def _irregularity(blocks: Blocks, model: NoiseModel, spectrum: Spectrum) -> tuple[float, float]:
    """The variance that a low-rank fit leaves in real blocks, and in noise drawn from the model.

    Waves, grids and spots can have the spectrum of a noise, but unlike it they are of low rank.
    """
    ranks = np.linspace(0, len(blocks.levels) - 1, _PATTERN_BLOCKS).astype(int)
    picked = np.argsort(blocks.levels)[ranks]
    seen = blocks.coefficients[:, picked].T.astype(np.float64)
    deviations = np.sqrt(np.outer(model.variance(blocks.levels[picked]), spectrum.noise))
    drawn = deviations * np.random.default_rng(0).standard_normal(seen.shape)
    singular = np.linalg.svd(np.reshape([seen, drawn], (2, -1, SIDE, SIDE)), compute_uv=False)
    beyond = np.sum(singular[..., _PATTERN_RANK:] ** 2, axis=2)
    left = np.median(beyond, axis=1) / (SIDE - _PATTERN_RANK) ** 2
    return left[0], left[1]


def _between_planes(blocks: Blocks, model: NoiseModel, spectrum: Spectrum) -> float:
    """Correlation along z, from the fine detail of flat blocks."""
    if blocks.usable.shape[1] < 2:
        return 0.0
    even = blocks.coefficients.T / np.sqrt(model.variance(blocks.levels))[:, None]
    coarse = blocks.on_grid(np.mean(even[:, FREQUENCY < _Z_COARSE_FREQUENCY] ** 2, axis=1))
    fine = blocks.on_grid(
        even[:, (FREQUENCY >= FINE_FREQUENCY) & (spectrum.noise > _Z_LEAST_NOISE)]
    )
    activity = coarse[:, 1:] + coarse[:, :-1]
    if np.isnan(activity).all() or fine.size == 0:
        return 0.0
    flat = activity <= np.nanquantile(activity, _Z_FLAT_SHARE)
    above, below = fine[:, 1:][flat], fine[:, :-1][flat]
    correlation = 2 * np.sum(above * below) / (np.sum(above**2 + below**2) + 1e-300)
    return (
        float(min(correlation, _Z_MOST_CORRELATION)) if correlation > _Z_LEAST_CORRELATION else 0.0
    )
