"""The public estimate of the noise, which leaves out an image's padding."""

from typing import Any

import numpy as np

from ..defects.padding import without_padding
from ..engine.layout import Layout, as_image
from ..engine.sample import Sample
from ..noise.estimate import measure


def estimate_noise(
    image: Any, *, axes: Any = None, channel_axis: int | None = None, spacing: Any = None
) -> Any:
    """Measure the noise of an image, with no reference.

    Padding, saturated areas and missing pixels are ignored. A large image is sampled: about a
    quarter of a million pixels are read, from a few planes. Where texture and noise cannot be
    told apart, the lower noise is taken.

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
    samples = [Sample(image, layout, channel) for channel in range(layout.channels)]
    with np.errstate(all="ignore"):
        models = [measure(without_padding(sample)).model for sample in samples]
    return models[0] if channel_axis is None else models
