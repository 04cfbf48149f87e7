"""What a filter widget asks for, and its computing. Nothing here touches Qt or a layer."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.job import read
from ...engine.layout import Region, as_image, grow, is_lazy, within
from ...engine.threads import Progress
from ...filters import find
from ...plan.declare import Filter, Values
from ...plan.plan import Plan
from ...plan.resolve import resolve
from ...plan.review import REVIEWED_MAPS, reviewed
from ..canvas.layers import fitting_limits

_MAIN_ROLES = {"deriche_edges": "edges", "anisotropy_map": "anisotropy"}
# The thresholds come from the source, so that every part has the same. The result is cleaner.
_EDGE_STRENGTH = 0.6
_ABOUT = {
    "edges": "Edges of the filtered image.",
    "residual": "What was removed: source minus result.",
}


def roles_of(spec: type[Filter]) -> dict[str, str]:
    """The style of each layer that a filter can add, the main one first."""
    styles = {name: kind.style for name, kind in spec.maps.items()}
    if spec.result:
        return {_MAIN_ROLES[spec.name]: spec.result.style, **styles}
    return {"filtered": "filtered", **styles, "edges": "labels", "residual": "signed"}


def about(spec: type[Filter], role: str) -> str:
    """What a layer other than the filtered image shows."""
    if role in spec.maps:
        return spec.maps[role].help
    return spec.result.help if spec.result else _ABOUT[role]


@dataclass(frozen=True)
class Outputs:
    """For each role, its arrays from fine to coarse, and the ends of its colour scale."""

    plan: Plan
    arrays: dict[str, list[Any]]
    limits: dict[str, tuple[float, float]]
    edge_plan: Plan | None


@dataclass(frozen=True)
class Request:
    """``levels`` start with the one to filter. ``settings`` and ``layout`` are its keywords."""

    spec: type[Filter]
    levels: list[Any]
    settings: Values
    layout: Values
    rgb: bool
    make_mask: Callable[[], Any] = lambda: None
    source_noise: Callable[[], Any] = lambda: None

    def _plans(self, image: Any, roles: Collection[str], mask: Any, **how: Any) -> tuple[Plan, Any]:
        maps = [name for name in self.spec.maps if name in (*roles, *REVIEWED_MAPS)]
        layout = {key: value for key, value in self.layout.items() if key in self.spec.options}
        keywords = self.settings | layout
        if self.spec.name == "deriche_edges" and keywords["noise"] is None:
            keywords["noise"] = self.source_noise()
        plan = resolve(self.spec, image, keywords, maps, mask=mask, **how)
        if self.spec.result or "edges" not in roles:
            return plan, None
        layout.pop("preserve_dtype", None)
        keywords = layout | {"strength": _EDGE_STRENGTH, "noise": self.source_noise()}
        return plan, resolve(find("deriche_edges"), image, keywords, mask=mask, **how)

    def _by_role(
        self, outputs: dict[str, Any], image: Any, roles: Collection[str]
    ) -> dict[str, Any]:
        styles = roles_of(self.spec)
        if "residual" in roles:
            exact = np.result_type(outputs["image"].dtype, np.float32)
            with np.errstate(invalid="ignore"):
                outputs["residual"] = image.astype(exact) - outputs["image"]
        outputs[next(iter(styles))] = outputs.pop("image")
        return {role: self._one_channel(outputs[role], styles[role]) for role in roles}

    def _one_channel(self, array: Any, style: str) -> Any:
        """A map of a colour image shows its colours together."""
        if np.ma.isMaskedArray(array):
            array = array.filled(np.nan if array.dtype.kind == "f" else 0)
        if not self.rgb or style == "filtered":
            return array
        if style == "angle":  # angles have no mean, and green is most of the brightness
            return array[..., 1]
        return array[..., :3].max(axis=-1) if style == "labels" else array[..., :3].mean(axis=-1)

    def resolved(self, progress: Progress) -> Values:
        image = as_image(self.levels[0])
        return self._plans(image, (), None, progress=progress, in_parts=True)[0].params

    def whole(self, roles: Collection[str], progress: Progress) -> Outputs:
        """Coarser levels are filtered on their own, for display."""
        mask, arrays = self.make_mask(), {role: [] for role in roles}  # type: ignore[var-annotated]
        surveys: dict[Any, Any] = {}
        for index, level in enumerate(self.levels if mask is None else self.levels[:1]):
            report = progress if index == 0 else lambda _: progress(1.0)
            image, measured = as_image(level), surveys if index == 0 else {}
            plan, edge_plan = self._plans(image, roles, mask, progress=report, surveys=measured)
            outputs = plan.apply(image, None, report)
            if index == 0:
                finest = reviewed(plan, image, outputs, surveys, plan.layout.whole)
                finest_edges = edge_plan
            if edge_plan:
                outputs["edges"] = edge_plan.apply(outputs["image"], None, lambda _: progress(1.0))[
                    "image"
                ]
            if is_lazy(image) and "residual" in roles:
                import dask.array as da

                image = da.asarray(image)
            for role, array in self._by_role(outputs, image, roles).items():
                arrays[role].append(array)
        finest_arrays = {role: levels[0] for role, levels in arrays.items()}
        if not is_lazy(next(iter(finest_arrays.values()))):
            return Outputs(finest, arrays, self._limits(finest_arrays), finest_edges)
        # A small part of a lazy result gives the colour scales.
        region = _central(self.levels[0].shape, self.layout)
        part = self.part(region, roles, lambda _: progress(1.0), surveys, mask)
        return Outputs(finest, arrays, part.limits, finest_edges)

    def _limits(self, arrays: dict[str, Any]) -> dict[str, tuple[float, float]]:
        styles = roles_of(self.spec)
        maps = [role for role in arrays if styles[role] != "filtered"]
        return {role: fitting_limits(arrays[role], styles[role]) for role in maps}

    def part(
        self, region: Region, roles: Collection[str], progress: Progress, surveys: Any, mask: Any
    ) -> Outputs:
        """The same pixels as in the whole, for one region."""
        image = as_image(self.levels[0])
        how = {"progress": progress, "surveys": surveys, "in_parts": True}
        plan, edge_plan = self._plans(image, roles, mask, **how)
        if edge_plan:
            job = edge_plan.job()
            window = grow(region, job.margins(np.float32(0)), image.shape)
            wide = plan.apply_part(image, window, None, progress)
            inside = None if mask is None else read(edge_plan.mask, region)
            outputs = {name: array[within(region, window)] for name, array in wide.items()}
            outputs["edges"] = job.run(wide["image"], window, region, None, progress, inside)[
                "image"
            ]
        else:
            outputs = plan.apply_part(image, region, None, progress)
        plan = reviewed(plan, image, outputs, surveys, region)
        arrays = self._by_role(outputs, read(image, region) if "residual" in roles else None, roles)
        limits = self._limits(arrays)
        return Outputs(plan, {role: [array] for role, array in arrays.items()}, limits, edge_plan)


def _central(shape: tuple[int, ...], layout: Values) -> Region:
    side = 128 if len(layout["axes"]) == 2 else 24
    sides = [
        side if a in layout["axes"] else n if a == layout.get("channel_axis") else 1
        for a, n in enumerate(shape)
    ]
    return tuple(
        slice(max(n - s, 0) // 2, min((n + s) // 2, n)) for n, s in zip(shape, sides, strict=True)
    )
