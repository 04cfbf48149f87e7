"""Hot pixels and salt-and-pepper noise."""

import numpy as np

from ..engine.geometry import Geometry, Reach, box_points, neighbours
from ..engine.sample import Sample
from ..engine.steps import Step, Work, chain
from ..kernels.clumps import ALL, CERTAIN, LIKELY, SIDE, replace_clumps
from ..kernels.impulses import replace_impulses
from ..kernels.jit import floats
from ..noise.local import variance_terms
from ..noise.model import NoiseModel

MODES = ("keep", "isolated", "clustered", "dense")
CLUMPS = ("keep", "certain", "likely")
_RULES = {"certain": CERTAIN, "likely": LIKELY, "all": ALL}
# Doubtful clumps go too where this share of all sharp things show no shoulders, and they hold at
# least this many pixels. Among real spots, it is about a fifth that show none.
_MOSTLY_HOT, _ENOUGH_HOT = 0.75, 4
# Above this fraction of the pixels, impulses often have two like neighbours.
_DENSE = 0.085


def mode_for(share: float) -> str:
    """The gentlest mode that copes with impulses on this share of the pixels."""
    return "dense" if share > _DENSE else "clustered" if share else "isolated"


def replacement_steps(count: str | None) -> list[str]:
    """For a summary, given how many hot pixels were replaced in words, if that is known."""
    is_none = (count or "").startswith("0 ")
    return [] if is_none else [f"replaced {count or 'the hot pixels that its map marks'}"]


def clumps_for(sample: Sample, noise: NoiseModel) -> str:
    """A faint clump alone cannot be told from a spot, but the company that it keeps can."""

    def replaced(rule: str) -> float:
        stage = chain(replace_hot_pixels("keep", noise, sample.geometry, rule, mapped=True))
        return float(np.nansum(sample.run(stage, sample.crops, "replaced")))

    def choose() -> str:
        sharp = replaced("all")
        hot = replaced("likely") if sharp >= _ENOUGH_HOT else 0
        return "likely" if hot >= max(_MOSTLY_HOT * sharp, _ENOUGH_HOT) else "certain"

    return sample.remember(("clumps", noise), choose)


def replace_hot_pixels(
    mode: str,
    noise: NoiseModel,
    geometry: Geometry,
    clumps: str = "keep",
    mapped: bool = False,
) -> list[Step]:
    """Replaces impulses. If ``mapped``, ``"replaced"`` marks them.

    An isolated impulse stands far beyond all its neighbours. A clustered one may have one
    neighbour like it, and a dense one two; since the rule then runs again, a few more. Before
    those, the ``clumps`` that lack a real spot's shoulders are replaced within each plane.
    """
    if mode == clumps == "keep":
        return []
    # The rule for clumps takes lone pixels too, and unlike that of "isolated" spares sharp spots.
    radii = geometry.radii(1)
    passes = 0 if mode == "isolated" and clumps != "keep" else MODES.index(mode)
    window = np.array([0, 1, 1]) * (0 if clumps == "keep" else SIDE // 2)
    within = np.maximum(window - 1, 0)  # how far a clump's pixels lie from its highest

    def apply(work: Work, reach: Reach) -> None:
        tile, source = work.tile, work.image
        law, offsets = variance_terms(tile, noise), tile.offsets(neighbours(radii))
        # Where the noise varies, a pixel must stand out from the strongest in its plane or volume.
        depth = tile.extent[noise.variation.depth or 0]
        planes = tile.stack[0] * depth + np.arange(depth)
        course = noise.variation.of_planes(planes, tile.stack[1] * depth)
        law[1:] *= (course.max() * np.max(noise.variation.field or 1)) ** 2
        bare, cleaned = tile.scratch, tile.copy(source)
        bare.fill(np.nan)
        if clumps != "keep":
            tile.view(bare)[...] = tile.view(source)
            far, square = reach + passes * radii + within, box_points(window)
            tile.run(replace_clumps, far, bare, cleaned, tile.offsets(square), law, _RULES[clumps])
        for index in reversed(range(passes)):
            tile.view(bare)[...] = tile.view(cleaned)
            far = reach + index * radii
            tile.run(replace_impulses, far, bare, cleaned, offsets, law, passes - 1, cost=26)
        if mapped:
            work.maps["replaced"] = floats(cleaned != source)
        work.image = cleaned

    halo, pad = passes * radii + within + window, np.maximum(radii, window)
    return [Step("replace hot pixels", apply, halo, pad, buffers=1)]
