"""Keeping hot pixels from the solver, which would make each a brilliant spot."""

import numpy as np
from numpy.typing import NDArray

from ...defects.outliers import replace_outliers
from ...engine.geometry import Geometry, Reach
from ...engine.sample import Sample
from ...engine.steps import SAVE_IMAGE, Step, Work, chain
from ...noise.model import NoiseModel

# A blurred point must lift the pixels beside it by this fraction, or it looks like a hot pixel.
_LEAST_SHOULDER = 0.15
# If what looks hot holds more than this fraction of the flux, it may be the specimen.
_MOST_FLUX = 0.01


def replace_hot_pixels(noise: NoiseModel, geometry: Geometry) -> list[Step]:
    """A blur spreads every real spot, so likely outliers are replaced as well as certain ones."""
    return replace_outliers("isolated", "likely", noise, geometry)


def without_hot_pixels(sample: Sample, noise: NoiseModel) -> Sample:
    stage = chain(replace_hot_pixels(noise, sample.geometry))
    return sample.with_crops(("no hot pixels", noise), lambda: sample.run(stage, sample.crops))


def rule_for_hot_pixels(psf: NDArray[np.float64], sample: Sample, noise: NoiseModel) -> str:
    plane, row, column = np.unravel_index(psf.argmax(), psf.shape)
    around = np.pad(psf[plane], 1)[row : row + 3, column : column + 3]
    if noise.sigma == 0 or around.ravel()[1::2].min() < _LEAST_SHOULDER * psf.max():
        return "ignore"
    lost = abs(np.nansum(without_hot_pixels(sample, noise).crops - sample.crops))
    return "replace" if lost <= _MOST_FLUX * np.abs(sample.values).sum() else "keep"


def setting_aside(replacement: list[Step], steps: list[Step]) -> list[Step]:
    """The steps run with the hot pixels replaced, which then get their values back."""

    def put_back(work: Work, reach: Reach) -> None:
        corrected, source = work.saved.pop(), work.saved.pop()
        np.copyto(work.image, source, where=corrected != source)

    return [SAVE_IMAGE, *replacement, SAVE_IMAGE, *steps, Step("put the hot pixels back", put_back)]
