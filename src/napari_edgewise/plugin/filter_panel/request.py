"""What a filter widget asks for, and its computing. Nothing here touches Qt or a layer."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from napari.types import ArrayLike

from ...batch.checks import below_black
from ...batch.history import History
from ...engine.job import read
from ...engine.layout import Region, as_image, grow, is_lazy, within
from ...engine.threads import Progress
from ...filters import find
from ...filters.deriche.regions import closed_regions
from ...plan.declare import Filter, Values
from ...plan.plan import Plan
from ...plan.resolve import resolve
from ...plan.review import REVIEWED_MAPS, reviewed
from ..canvas.layers import deblurred_limits, fitting_limits
from ..canvas.measurements import Measurements, noise_in_words
from ..compiling.compiler import compiler
from .parts import Arrays

_MAIN_ROLES = {"deriche_edges": "edges", "anisotropy_map": "anisotropy"}
# Edge thresholds come from the source's noise, so that all parts of the image share them. They
# are lowered by this factor, because the edges are found in the result, which has less noise.
_EDGE_STRENGTH = 0.6
_ABOUT = {
    "edges": "Edges of the filtered image.",
    "residual": "What was removed: source minus result.",
    "fibres": "Hue shows the direction, and grey has none.",
    "regions": "A label for each region that the edges enclose.",
}
_LABELS = {"gain": "gain K (detail kept)", "fibres": "fibres in colour"}
# Layers that are made from a filter's outputs, with their styles.
_DERIVED = {"anisotropy_map": {"fibres": "colours"}, "deriche_edges": {"regions": "regions"}}


def roles_of(spec: type[Filter]) -> dict[str, str]:
    """The style of each layer that a filter can add, the main one first."""
    styles = {name: kind.style for name, kind in spec.maps.items()}
    if spec.result:
        return {_MAIN_ROLES[spec.name]: spec.result.style, **_DERIVED[spec.name], **styles}
    return {"filtered": "filtered", **styles, "edges": "labels", "residual": "signed"}


def label_of(role: str) -> str:
    return _LABELS.get(role, role.replace("_", " "))


def about(spec: type[Filter], role: str) -> str:
    """What a layer other than the filtered image shows."""
    if role in spec.maps:
        return spec.maps[role].help
    return spec.result.help if spec.result and role == _MAIN_ROLES[spec.name] else _ABOUT[role]


@dataclass(frozen=True)
class Outputs:
    """For each role, its arrays from fine to coarse, and the ends of its colour scale."""

    plan: Plan
    arrays: dict[str, list[ArrayLike]]
    limits: dict[str, tuple[float, float]]
    edge_plan: Plan | None


@dataclass(frozen=True)
class Request:
    """One run of a filter. ``levels`` are a pyramid's arrays, from the chosen one to the coarsest.

    Each level has its ``measurements``. ``settings`` and ``layout`` are the filter's keywords.
    """

    spec: type[Filter]
    levels: list[ArrayLike]
    measurements: list[Measurements]
    settings: Values
    layout: Values
    rgb: bool
    make_mask: Callable[[], ArrayLike | None] = lambda: None
    history: History = field(default_factory=History)
    contrast_limits: tuple[float, float] = (0, 1)

    @property
    def image(self) -> ArrayLike:
        return as_image(self.levels[0])

    def plans(
        self,
        roles: Collection[str],
        mask: ArrayLike | None,
        progress: Progress,
        level: int = 0,
        in_parts: bool = True,
    ) -> tuple[Plan, Plan | None]:
        """The filter's plan, and the one that finds the edges of its result, if they are wanted."""
        compiler().wait_for(self.spec.name, progress)
        needed = (*roles, *REVIEWED_MAPS, *(self.spec.maps if "fibres" in roles else ()))
        maps = [name for name in self.spec.maps if name in needed]
        layout = {key: value for key, value in self.layout.items() if key in self.spec.options}
        asked, image = self.settings | layout, as_image(self.levels[level])
        keywords = self.history.informed(self.spec, asked, image.shape)
        detector, edge_keywords = find("deriche_edges"), None
        if "edges" in roles and not self.spec.result:
            edge_keywords = {key: value for key, value in layout.items() if key in detector.options}
            edge_keywords["strength"] = _EDGE_STRENGTH
            edge_keywords = self.history.informed(detector, edge_keywords, image.shape)
        with self.measurements[level].lent(progress) as samples:
            how: Any = {
                "mask": mask,
                "progress": progress,
                "samples": samples,
                "in_parts": in_parts,
            }
            plan = self.history.explained(resolve(self.spec, image, keywords, maps, **how), asked)
            return plan, resolve(detector, image, edge_keywords, **how) if edge_keywords else None

    def reviewed(self, plan: Plan, outputs: Arrays, region: Region, progress: Progress) -> Plan:
        with self.measurements[0].lent(progress) as samples:
            noises = [(samples[plan.layout, c], s) for c, s in enumerate(plan.channels)]
            self.measurements[0].noise_in_words = noise_in_words(
                [
                    (sample.ignoring(s.unmeasured), s.noise)
                    for sample, s in noises
                    if s.noise and sample.has_read
                ]
            )
            return reviewed(plan, self.image, outputs, samples, region)

    def by_role(self, outputs: Arrays, region: Region, roles: Collection[str]) -> Arrays:
        """The layers' data, from the outputs on a region."""
        source = read(self.image, region) if {"residual", "fibres"} & {*roles} else None
        return self._by_role(outputs, source, roles)

    def _by_role(self, outputs: Arrays, image: ArrayLike, roles: Collection[str]) -> Arrays:
        styles = roles_of(self.spec)
        arrays = outputs | {next(iter(styles)): outputs["image"]}
        if "residual" in roles:
            exact = np.result_type(outputs["image"].dtype, np.float32)
            with np.errstate(invalid="ignore"):
                arrays["residual"] = image.astype(exact) - outputs["image"]

        def made(role: str) -> ArrayLike:
            if role == "fibres":
                low, high = self.contrast_limits
                brightness = (self._one_channel(image, "amount").astype(np.float32) - low) / (
                    high - low
                )
                return _in_colour(made("orientation"), made("coherence"), brightness)
            if role == "regions":
                return closed_regions(made("edges"), self.layout["axes"])
            return self._one_channel(arrays[role], styles[role])

        return {role: made(role) for role in roles}

    def _one_channel(self, array: ArrayLike, style: str) -> ArrayLike:
        """Fill masked pixels, and merge the red, green and blue of a map into one channel."""
        if np.ma.isMaskedArray(array):
            array = array.filled(np.nan if array.dtype.kind == "f" else 0)
        if not self.rgb or style == "filtered":
            return array
        if style == "angle":  # angles have no mean, and green is most of the brightness
            return array[..., 1]
        return array[..., :3].max(axis=-1) if style == "labels" else array[..., :3].mean(axis=-1)

    def resolved(self, progress: Progress) -> Values:
        return self.plans((), None, progress)[0].params

    def whole(self, roles: Collection[str], progress: Progress) -> Outputs:
        """Filter the whole image. Coarser pyramid levels are filtered separately, for display."""
        if "regions" in roles and is_lazy(self.image):
            raise ValueError(
                "Regions need the whole image in memory, and this one is read in chunks. Untick "
                "regions, or crop the image."
            )
        mask, arrays = self.make_mask(), {role: [] for role in roles}  # type: ignore[var-annotated]
        for index, level in enumerate(self.levels if mask is None else self.levels[:1]):
            report = progress if index == 0 else lambda _: progress(1.0)
            image = as_image(level)
            plan, edge_plan = self.plans(roles, mask, report, index, in_parts=False)
            outputs = plan.apply(image, None, report)
            if index == 0:
                finest = self.reviewed(plan, outputs, plan.layout.whole, lambda _: progress(1.0))
                finest_edges = edge_plan
            if edge_plan:
                outputs["edges"] = edge_plan.apply(outputs["image"], None, lambda _: progress(1.0))[
                    "image"
                ]
            if is_lazy(image) and {"residual", "fibres"} & {*roles}:
                import dask.array as da

                image = da.asarray(image)
            for role, array in self._by_role(outputs, image, roles).items():
                arrays[role].append(array)
        finest_arrays = {role: levels[0] for role, levels in arrays.items()}
        if not is_lazy(next(iter(finest_arrays.values()))):
            if self.rgb and "filtered" in roles:
                found = below_black(self.image, finest_arrays["filtered"])
                finest = replace(finest, warnings=[*finest.warnings, *found])
            return Outputs(finest, arrays, self.limits(finest_arrays), finest_edges)
        # A small part of a lazy result gives the colour scales.
        region = _central(self.levels[0].shape, self.layout)
        part = self.pixels(finest, finest_edges, region, lambda _: progress(1.0))
        limits = self.limits(self.by_role(part, region, roles))
        return Outputs(finest, arrays, limits, finest_edges)

    def limits(self, arrays: Arrays) -> dict[str, tuple[float, float]]:
        """The ends of the colour scale, for the outputs that do not take the source's."""
        styles = roles_of(self.spec)
        maps = [role for role in arrays if styles[role] not in ("filtered", "labels")]
        limits = {role: fitting_limits(arrays[role], styles[role]) for role in maps}
        if self.settings.get("psf") is not None and "filtered" in arrays and not self.rgb:
            limits["filtered"] = deblurred_limits(arrays["filtered"], *self.contrast_limits)
        return limits

    def pixels(
        self, plan: Plan, edge_plan: Plan | None, region: Region, progress: Progress
    ) -> Arrays:
        """The outputs on one region, computed with a margin so that they match a whole run's."""
        image = self.image
        if edge_plan is None:
            return plan.apply_part(image, region, None, progress)
        job = edge_plan.job()
        window = grow(region, job.margins(np.float32(0)), image.shape)
        wide = plan.apply_part(image, window, None, progress)
        inside = None if edge_plan.mask is None else read(edge_plan.mask, region)
        edges = job.run(wide["image"], window, region, None, progress, inside)["image"]
        return {name: a[within(region, window)] for name, a in wide.items()} | {"edges": edges}


def _in_colour(degrees: ArrayLike, coherence: ArrayLike, brightness: ArrayLike) -> ArrayLike:
    """8-bit RGB from hue, saturation and value. Plain arithmetic keeps a lazy array lazy."""
    value, colours = 255 * np.nan_to_num(brightness).clip(0, 1), []
    for phase in 0, 4, 2:
        pure = (abs((degrees / 30 + phase) % 6 - 3) - 1).clip(0, 1)
        colours.append((value * (1 - coherence * (1 - pure))).astype(np.uint8))
    return np.stack(colours, axis=-1)


def _central(shape: tuple[int, ...], layout: Values) -> Region:
    side = 128 if len(layout["axes"]) == 2 else 24
    sides = [
        side if a in layout["axes"] else n if a == layout.get("channel_axis") else 1
        for a, n in enumerate(shape)
    ]
    return tuple(
        slice(max(n - s, 0) // 2, min((n + s) // 2, n)) for n, s in zip(shape, sides, strict=True)
    )
