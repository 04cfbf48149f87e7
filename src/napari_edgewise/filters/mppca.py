"""Local PCA along a series, with the Marchenko-Pastur threshold (MP-PCA).

The numbers here are judged by ``scripts/benchmark series``.
"""

import math
from collections.abc import Collection
from dataclasses import InitVar, replace
from functools import reduce
from typing import ClassVar, Literal, Self

import numpy as np

from ..defects.rician import find_floor, remove_floor
from ..engine.geometry import Geometry, Reach
from ..engine.sample import Sample
from ..engine.steps import Step, as_steps
from ..engine.tile import NOWHERE, Stage, Tile
from ..kernels.jit import Buffer, Indices, floats
from ..kernels.local_pca import remove_noise
from ..kernels.simd import LANES
from ..noise.local import local_sigma
from ..noise.model import NoiseModel
from ..noise.series import checked_on_series
from ..plan.declare import Filter
from ..plan.maps import float_map
from ..plan.parameters import IMAGE_UNITS, Number, Switch
from ..plan.plan import UNTOUCHED
from ..plan.public import public_function
from ..plan.setting import Setting, is_open

# A shorter series has too few eigenvalues to tell those of noise from those of the signal.
SHORTEST_SERIES = 6
# A small patch holds few tissues, and so few components. It gets _PIXELS_PER_ENTRY for each entry
# of the series, within the two limits: fewer measure the noise badly, and more are slow.
_PIXELS_PER_ENTRY, _FEWEST_PIXELS, _MOST_PIXELS = 0.45, 27, 196
_LARGEST_SIDE = 32
# A patch's noise is at most this many times the sigma that single planes show. Anything stronger
# is signal that the entries do not share, such as spots in unrelated channels.
_MOST_NOISE = 2.0
# Above this correlation between neighbours, noise forms components of its own, which are kept.
_CORRELATED = 0.2
# Multiplications in each lane between two looks at the cancel flag: some tens of milliseconds.
_BATCH_WORK = 20_000_000


class Mppca(Filter):
    """Remove the noise that the volumes, frames or channels of a series do not share.

    Notes
    -----
    For diffusion and functional MRI, spectral and lifetime stacks, and multiplexed channels. Each
    overlapping patch is split into principal components along the series. Those that the
    Marchenko-Pastur law explains as noise are dropped [1]_, and the rest are shrunk optimally
    [2]_. Photon noise, and noise that differs between entries, is first scaled to one variance.

    Use it before any step that interpolates, such as motion correction. The series needs at least
    6 entries, and gains more the longer it is.

    References
    ----------
    .. [1] J. Veraart et al., "Denoising of diffusion MRI using random matrix theory", NeuroImage,
       2016.
    .. [2] M. Gavish and D. Donoho, "Optimal shrinkage of singular values", IEEE Transactions on
       Information Theory, 2017.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> clean = np.linspace(100, 20, 30)[:, None, None] * random.uniform(1, 2, (48, 48))
    >>> result = mppca(random.normal(clean, 5), series_axis=0)
    >>> bool(np.std(result - clean) < 2)
    True
    """

    title = "MP-PCA"
    maps: ClassVar = {
        "noise": float_map(
            "The standard deviation of the input's noise, in image units.", "amount"
        ),
        "rank": float_map("How many components were kept, averaged over the patches.", "amount"),
    }

    patch_size: Setting[int] = Setting(
        Number("Side of a patch. By default it suits the series.", 2, _LARGEST_SIDE, "px", True)
    )
    sigma: Setting[float | Literal["local"]] = Setting(
        Number(
            'Standard deviation of the noise; "local" measures it in each patch.',
            unit=IMAGE_UNITS,
            words=("local",),
        )
    )
    rician: Setting[bool] = Setting(
        Switch("The image is an MR magnitude: remove its noise floor."), False
    )
    floor: Setting[float] = Setting(
        Number("Sigma of the complex noise under an MR magnitude.", unit=IMAGE_UNITS)
    )
    series_axis: InitVar[int | None] = None

    @property
    def automatic(self) -> bool:
        return is_open(self.sigma) or self.sigma == "local"

    @property
    def may_shrink(self) -> bool:
        return False

    def resolved(self, sample: Sample) -> Self:
        if sample.layout.series_axis is None:
            raise ValueError(
                "MP-PCA needs a series_axis: the axis of the volumes, frames, bins or channels."
            )
        if (length := sample.layout.series_length) < SHORTEST_SERIES:
            raise ValueError(
                f"The series is too short for MP-PCA: it has {length} entries, and needs at least "
                f"{SHORTEST_SERIES}. Use Auto denoise instead."
            )
        return super().resolved(sample)

    def resolve(self, sample: Sample) -> Self:
        asked = self
        if self.uses_noise and self.noise is None:
            model = self.noise_of(sample)
            checked = sample.remember("series noise", lambda: checked_on_series(model, sample))
            asked = replace(self, noise=checked)
        if is_open(self.sigma):
            asked = replace(asked, sigma="local")
        if is_open(self.patch_size):
            asked = replace(asked, patch_size=_patch_size(sample))
        if self.rician and is_open(self.floor):
            if sample.values.min() < 0:
                raise ValueError(
                    "rician needs a magnitude image, but this one has negative values."
                )
            asked = replace(asked, floor=find_floor(sample, asked._model))
        return asked

    @property
    def _model(self) -> NoiseModel:
        return self.noise or NoiseModel(sigma=0.0 if self.sigma == "local" else self.sigma)

    def steps(self, geometry: Geometry, maps: Collection[str]) -> list[Step]:
        steps = as_steps(self.title, self.stage(geometry, maps))
        if steps and self.rician and self.floor:
            steps.append(remove_floor(self.floor, self._model.variation))
        return steps

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        model, sides = self._model, _sides(self.patch_size, geometry)
        if not (model.sigma and self.sigma):
            return None
        # The limits of each patch's variance, as multiples of the model's.
        limits = (0, _MOST_NOISE) if self.sigma == "local" else (self.sigma / model.sigma,) * 2
        least, most, caution = floats([*limits, max(self.strength, 1)]) ** 2

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            removed, multiple, rank = _analyse(tile, source, model, sides, (least, most, caution))
            # Below a strength of 1 the result fades into the input.
            removed *= np.float32(min(self.strength, 1))
            results = {"image": tile.full(0)}
            np.subtract(tile.view(source), removed, out=tile.view(results["image"]))
            if "noise" in maps:
                results["noise"] = tile.units.restored(local_sigma(tile, model, results["image"]))
                tile.view(results["noise"])[...] *= np.sqrt(multiple)
            if "rank" in maps:
                results["rank"] = tile.empty()
                tile.view(results["rank"])[...] = rank
            return results

        return Stage(apply, sides * geometry.adjacent, NOWHERE, buffers=3 + len(maps), roomy=True)

    def action(self) -> str:
        if not (self._model.sigma and self.sigma):
            return UNTOUCHED
        floor = ", and took off the noise floor" if self.rician else ""
        return f"kept what the series shares in patches {self.patch_size} px wide (MP-PCA){floor}"

    def unsuitable(self) -> list[str]:
        variation = self._model.variation
        correlation = max(self._model.correlation, default=0)
        if self.strength == 0 or not (variation.enlargement or correlation > _CORRELATED):
            return []
        return [
            "The noise is correlated between neighbours, as after interpolation, registration or "
            "zero filling. MP-PCA then leaves much of it in, and its noise map reads low: run it "
            "on the original images, before any such step."
        ]


def _sides(size: int, geometry: Geometry) -> Reach:
    """A patch of about the same physical width along each axis."""
    return np.maximum(np.round(size * geometry.scales), 1).astype(np.int64)


def _patch_size(sample: Sample) -> int:
    layout = sample.layout
    wanted = np.clip(_PIXELS_PER_ENTRY * layout.series_length, _FEWEST_PIXELS, _MOST_PIXELS)
    for size in range(2, _LARGEST_SIDE):
        if np.minimum(_sides(size, sample.geometry), layout.zyx(layout.shape, 1)).prod() >= wanted:
            return size
    return _LARGEST_SIDE


def _corners(tile: Tile, sides: Reach) -> Indices:
    """The first pixel of each patch that touches the core. Patches overlap by half.

    They lie on a grid that is fixed to the image, so every tile finds the same ones. One more lies
    against each end of the tile, where it reaches the core only at the image's border.
    """
    starts = []
    for side, origin, length, core in zip(sides, tile.origin, tile.shape, tile.core, strict=True):
        stride, last = max(side // 2, 1), length - side
        along = np.unique([0, *range(-origin % stride, last, stride), last])
        starts.append(along[(along + side > core.start) & (along < core.stop)])
    return np.ravel_multi_index(np.ix_(*starts), tuple(tile.shape)).ravel()


def _by_pixel(entries: np.ndarray) -> np.ndarray:
    """From (entry, z, y, x) to (pixel, entry)."""
    return np.moveaxis(entries, 0, -1).copy().reshape(-1, len(entries))


def _analyse(
    tile: Tile, source: Buffer, model: NoiseModel, sides: Reach, factors: tuple[float, ...]
) -> tuple[Buffer, Buffer, Buffer]:
    """The noise of each entry; and each pixel's multiple of the model's variance, and its rank."""
    shape, length, sides = tuple(tile.shape), len(tile.series), np.minimum(sides, tile.shape)
    variances = _by_pixel(tile.view(local_sigma(tile, model, source)))
    variances *= variances
    values, is_measured = _by_pixel(tile.view(source)), np.array(True)
    if tile.filled is not None:
        is_measured = ~_by_pixel(tile.filled)
        variances *= is_measured
    # A pixel that is the same all through the series has no noise, and would lower the estimate.
    highest = values.max(axis=1, where=is_measured, initial=-np.inf)
    is_used = (highest > values.min(axis=1, where=is_measured, initial=np.inf)).astype(np.int64)
    offsets = np.ravel_multi_index(np.ix_(*map(np.arange, sides)), shape).ravel()
    # A pixel is estimated best by the patches that it lies in the middle of.
    tapers = [np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in sides]
    window = floats(reduce(np.multiply.outer, tapers).ravel())
    removed, tallies = np.zeros_like(values), np.zeros((len(values), 3), np.float32)
    corners, cost = _corners(tile, sides), len(offsets) * length * min(len(offsets), length)
    batch = LANES * math.ceil(_BATCH_WORK / cost)
    for start in range(0, len(corners), batch):
        tile.check(start / len(corners))
        patches = corners[start : start + batch], offsets, window
        remove_noise(values, variances, is_used, *patches, *factors, removed, tallies)
    removed /= tallies[:, :1]
    multiple, rank = (tallies[:, 1:] * is_used[:, None] / tallies[:, :1]).T.reshape(2, *shape)
    return np.moveaxis(removed.reshape(*shape, length), -1, 0), multiple, rank


mppca = public_function(Mppca)
