"""A look at what a run did, for its summary and its warnings."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.colours import OpponentImage
from ..engine.job import Output, read
from ..engine.layout import Layout, Region, extent, grow, is_lazy, overlap, within
from ..engine.mosaic import spread
from ..engine.sample import Sample
from ..noise.estimate import measure
from ..noise.flatten import region_scales
from ..noise.model import NoiseModel
from ..noise.readings import USUAL_RISK
from .declare import Filter
from .pipeline import job_of
from .plan import Findings, Plan
from .residual import Piece, against_model, alignment, looks_processed
from .rounding import rounding_loss

Arrays = dict[str, NDArray[Any]]
# A piece of the image: where it lies, its values, and the outputs there.
Run = tuple[Region, NDArray[Any], Arrays]

# The maps that a review reads, where the filter has them.
REVIEWED_MAPS = ("replaced", "pattern")
# In place of the whole image, _PIECES pieces are checked, with _SIDES in a plane and in a volume.
_PIECES, _SIDES = 6, {2: 96, 3: 24}
# The user is warned if over the fraction _MUCH_EXCESS of the residual's power is beyond the noise,
# or if its `alignment` is over _MUCH_ALIGNMENT. Of good results, 98 in 100 align under 0.09.
_MUCH_EXCESS, _MUCH_ALIGNMENT = 0.05, 0.11
# The user is warned if the residual is under _LITTLE_REMOVED sigmas, while the image shows over
# _UNDERSTATED times the noise that was given.
_LITTLE_REMOVED, _UNDERSTATED = 0.4, 2
# The user is warned above this probability that the estimated variance is off by a factor of two.
_UNSURE = 0.5
# A mask with fewer pixels gets a warning, as they give the noise to no better than about a tenth.
_FEW_PIXELS = 250
# Noise under this fraction of the range suggests a processed image: it takes 250,000 photons.
_LEAST_REAL_NOISE = 0.002


def _pieces(regions: list[Region], layout: Layout) -> list[tuple[int, Region]]:
    """Small regions spread over the given ones, each with the index of the one that holds it."""
    side, first = _SIDES[len(layout.axes)], extent(regions[0])
    sides = [min(side, n) if axis in layout.axes else 1 for axis, n in enumerate(first)]
    grid, pieces = [len(regions), *(n // s for n, s in zip(first, sides, strict=True))], []
    for pick in spread(math.prod(grid), _PIECES):
        index, *places = map(int, np.unravel_index(pick, grid))
        starts = [r.start + at * s for r, at, s in zip(regions[index], places, sides, strict=True)]
        pieces.append((index, tuple(slice(a, a + s) for a, s in zip(starts, sides, strict=True))))
    return pieces


def _dry_run(plan: Plan, sample: Sample) -> list[Run]:
    """Filter pieces of the sample as floats. Only a series is read again, for its other entries."""
    job = job_of(plan.channels, plan.layout, plan.outputs | {"image": Output(np.dtype(np.float64))})
    layout, runs = plan.layout, []
    for index, piece in _pieces(sample.regions, layout):
        whole = np.empty(extent(sample.regions[index]))
        layout.as_zyx(whole)[...] = sample.crops[index]
        source = whole[within(piece, sample.regions[index])]
        window = grow(piece, layout.along_axes([0, 0, 0]), layout.shape)
        data = source if window == piece else read(sample.image, window)
        runs.append((piece, source, job.run(data, window, piece, 1, lambda _: sample.poll())))
    return runs


def rounding_warnings(plan: Plan, samples: list[Sample]) -> list[str]:
    """Warn of what `preserve_dtype` would lose. It is tried on the sample, so works when lazy."""
    dtype = plan.outputs["image"].dtype
    if not plan.options.get("preserve_dtype") or dtype.kind == "f":
        return []
    for settings, sample in zip(plan.channels, samples, strict=True):
        measured = sample.ignoring(settings.unmeasured)
        values = [outputs["image"].ravel() for _, _, outputs in _dry_run(plan, measured)]
        if loss := rounding_loss(np.concatenate(values), dtype):
            return [loss]
        if settings.decorrelates:  # the colour differences that follow are not rounded themselves
            break
    return []


def reviewed(
    plan: Plan, image: Any, outputs: dict[str, Any], samples: dict[Any, Sample], region: Region
) -> Plan:
    """The plan with its findings, given its outputs on a region of the image."""
    layout, findings = plan.layout, []
    is_lazy_input, is_lazy_result = is_lazy(image), is_lazy(outputs["image"])
    replaced = outputs.get("replaced")
    if plan.channels[0].decorrelates and (axis := layout.channel_axis) is not None:
        if extent(region)[axis] < layout.channels:  # one colour alone cannot be converted
            return plan
        image = OpponentImage(image, axis)
        linear = outputs.keys() & {"image", "pattern"}
        outputs = outputs | {name: OpponentImage(outputs[name], axis) for name in linear}
    for channel, settings in enumerate(plan.channels):
        own, sample = list(region), samples[layout, channel].within(plan.mask)
        sample = sample.in_opponent_colours() if settings.decorrelates else sample
        if layout.channel_axis is not None:
            if not region[layout.channel_axis].start <= channel < region[layout.channel_axis].stop:
                continue
            own[layout.channel_axis] = slice(channel, channel + 1)
        count = None
        # In decorrelated colours, every channel's map marks the same pixels.
        if not (replaced is None or is_lazy(replaced) or (channel and settings.decorrelates)):
            count = int(np.count_nonzero(replaced[within(tuple(own), region)]))
        runs: list[Run] = []
        warnings = []
        # Stored settings are replayed with no look at the image, so there is no sample to review.
        if settings.noise and settings.result is None and sample.has_read:
            sample = sample.ignoring(settings.unmeasured)
            # Deblurring and rounding put more than noise into the residual.
            if plan.warnings or not settings.only_smooths:
                runs = []
            elif is_lazy_input:
                runs = _dry_run(plan, sample) if is_lazy_result else []
            else:
                inside = overlap(tuple(own), sample.box)
                runs = [
                    (
                        piece,
                        _inside(image, plan.mask, piece),
                        {n: a[within(piece, region)] for n, a in outputs.items()},
                    )
                    for _, piece in (_pieces([inside], layout) if all(extent(inside)) else ())
                ]
            with np.errstate(all="ignore"):
                warnings = _warnings(settings, settings.noise, sample, runs)
        findings.append(Findings(channel, count, region == layout.whole, tuple(warnings)))
    return replace(plan, findings=findings)


def _inside(image: Any, mask: Any, piece: Region) -> NDArray[Any]:
    return image[piece] if mask is None else np.ma.masked_where(~read(mask, piece), image[piece])


def _too_clean(sample: Sample, noise: NoiseModel) -> bool:
    low, high = np.quantile(sample.values, [0.01, 0.99])
    return bool(np.sqrt(noise.variance(high)) < _LEAST_REAL_NOISE * (high - low))


def _warnings(settings: Filter, noise: NoiseModel, sample: Sample, runs: list[Run]) -> list[str]:
    """A sentence for each thing that may have gone wrong, with what to try."""
    if settings.strength == 0:
        return []
    other = "" if settings.name == "denoise" else ", or Auto denoise"
    found, measured = settings.cautions(sample), measure(sample)
    if sample.mask is not None and measured.model == noise and sample.values.size < _FEW_PIXELS:
        found.append("The mask holds too few pixels to measure the noise well: try a wider one.")
    # A filter of a series measures the noise again in each patch, so the doubts below do not apply.
    if noise.sigma == 0 or sample.layout.series_axis is not None:
        return found
    # Whether the model is the measured one. A refit, as on a movie, may have moved it a little.
    is_estimate = math.isclose(noise.sigma, measured.model.sigma, rel_tol=0.25)
    deblurs = vars(settings).get("psf") is not None
    # A much higher noise was given on purpose, as when that of the unfiltered image is passed on.
    is_raised = noise.sigma > measured.model.sigma and not is_estimate
    if deblurs and not is_raised and (looks_processed(sample, noise) or _too_clean(sample, noise)):
        found.append(
            "The image looks already smoothed or compressed, so edges may ring: deconvolve the "
            "original if you have it."
        )
    elif settings.only_smooths and looks_processed(sample, noise):
        found.append(
            "The image looks already smoothed or compressed: filter the original if you have it."
        )
    elif is_estimate and (
        measured.too_high > USUAL_RISK or measured.too_high + measured.too_low > _UNSURE
    ):
        found.append(
            "Fine texture and noise are hard to tell apart in this image, so the lower noise was "
            "taken: look at the residual, and try less strength if detail went, or more if noise "
            "is left."
        )
    if not runs:
        return found
    pieces = [_piece(sample.layout, noise, settings.unmeasured, *run) for run in runs]
    excess, size = against_model(pieces, noise)
    shown = measured.model.sigma
    if size < _LITTLE_REMOVED and shown > _UNDERSTATED * noise.sigma:
        found.append(
            f"The noise hardly fell, as the image shows {shown:.3g} where {noise.sigma:.3g} was "
            "given: try leaving the noise to be measured."
        )
    elif excess > _MUCH_EXCESS or alignment(pieces) > _MUCH_ALIGNMENT:
        found.append(
            f"Some detail went with the noise: see the residual, and try less strength{other}."
        )
    return found


def _piece(
    layout: Layout,
    noise: NoiseModel,
    padding: float | None,
    piece: Region,
    source: Any,
    run: Arrays,
) -> Piece:
    before, after = (np.ma.filled(x.astype(np.float64), np.nan) for x in (source, run["image"]))
    taken = before - after - run.get("pattern", 0)
    taken[(run.get("replaced", 0) > 0) | (before == padding)] = np.nan
    taken, after = layout.as_zyx(taken), layout.as_zyx(after)
    variance = noise.variance(after) * region_scales(layout, piece, noise.variation) ** 2
    # In sigmas, so that squares neither overflow nor vanish.
    return Piece(taken / noise.sigma, after / noise.sigma, variance / noise.sigma**2)
