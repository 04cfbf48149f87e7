"""The panel of the anisotropy map, which also measures the fibres that it finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from magicgui.widgets import Widget
from napari.layers import Labels, Shapes, Vectors
from napari.types import ArrayLike
from napari.viewer import Viewer

from ... import __version__
from ...batch.spreadsheet import Rows
from ...engine.layout import Region, extent, is_lazy
from ...engine.threads import Progress, partial_progress
from ...filters import find
from ...plan.plan import Plan
from ..canvas import axes, layers
from ..canvas.masks import Objects, objects_maker
from ..canvas.record import record_of
from ..canvas.regions import grid_in, separate_axes, values_inside
from ..dock.panel import Entries, chooser, group, note
from ..dock.plot import Plot
from ..dock.tasks import Task
from ..filter_panel.publish import Order
from ..filter_panel.request import Outputs
from ..filter_panel.widget import FilterWidget
from . import statistics
from .statistics import EMPTY, MIN_COHERENCE, Distribution

_MAPS = "orientation", "coherence"
# The maps are smooth, so a larger plane is measured on a grid of about this many pixels.
_MOST_PLANE_PIXELS = 1 << 20
# napari draws more vectors than this slowly.
_MOST_VECTORS = 100_000
# In multiples of the scale: the border that is not measured, and the distance between vectors.
_MARGIN, _VECTOR_STEP = 1.5, 2
_ROSE_HEIGHT = 180
# Distributions, keyed by the region's number and its position (such as time point or channel).
_Found = dict[tuple[int, ...], Distribution]


@dataclass(frozen=True)
class _Result:
    order: Order
    plan: Plan
    maps: list[ArrayLike]

    def scale_along(self) -> dict[int, float]:
        """The scale in pixels of each of the two axes in whose plane the angles lie."""
        layout, scale = self.plan.layout, float(np.max(self.plan.params["scale"]))
        pairs = zip(layout.axes[-2:], layout.spacing[-2:], strict=True)
        return {axis: scale / size for axis, size in pairs}


class FibreWidget(FilterWidget):
    spec = find("anisotropy_map")

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self._results: list[_Result] = []
        self.rows: Rows = []
        self.fibre_regions.changed.connect(self._measure)
        self.viewer.layers.events.removed.connect(self._drop_removed_sources)

    def result_controls(self) -> list[Widget]:
        self.rose = Plot(self.viewer)
        self.rose.native.setFixedHeight(_ROSE_HEIGHT)
        regions = chooser("fibre_regions", self._region_choices, label="measure")
        regions.tooltip = "The whole image, or each region of a Labels or Shapes layer."
        export = partial(self.export_rows, lambda: self.rows, "fibres.csv")
        buttons = [
            self.button("export_fibres", "Export CSV...", export),
            self.button("add_vectors", "Add vectors", self._add_vectors),
            self.button("measure_fibres", "Update", self._measure, "After editing the regions."),
        ]
        parts = [
            note("fibre_summary"),
            group("fibre_choice", [regions], labels=True),
            group("fibre_actions", buttons, "horizontal"),
        ]
        box = group("fibre_results", parts)
        box.native.layout().insertWidget(0, self.rose.native)
        box.visible = False
        return [box]

    def _region_choices(self, _: object) -> Entries:
        return [("the whole image", None), *self.object_layers()]

    def _drop_removed_sources(self) -> None:
        if any(each.order.source not in self.viewer.layers for each in self._results):
            self._results, self.rows = [], []
            if not self.is_deleted():
                self.fibre_results.visible = False

    def computed_roles(self) -> list[str]:
        return list(dict.fromkeys([*self.ticked_roles(), *_MAPS]))

    def deliver(self, orders: list[Order], roles: list[str], results: list[Outputs]) -> None:
        super().deliver(orders, roles, results)
        if "fibres" in roles:
            stack = self.viewer.layers
            [each for each in stack if record_of(each).get("role") == "fibres"][-1].visible = True
        self._results = [
            _Result(order, each.plan, [each.arrays[name][0] for name in _MAPS])
            for order, each in zip(orders, results, strict=True)
        ]
        self._measure()

    def _measure(self) -> None:
        if self._results:
            self.rows, self.fibre_summary.value = [], ""
            self.rose.clear()
            self.fibre_results.visible = True
            self.launch(self._prepare, doing=self.status.value)

    def _extent(self, result: _Result) -> Region:
        """A lazy result would take too long to compute whole, so its visible part is used."""
        source = result.order.source
        if not is_lazy(result.maps[0]):
            return tuple(slice(0, length) for length in result.maps[0].shape)
        if (view := axes.visible(source, self.viewer, result.order.level)) is None:
            raise ValueError("The image is out of view.")
        return view.region[: source.ndim]

    def _to_screen(self, result: _Result) -> np.ndarray:
        return self.screen.turn(result.order.source, *result.scale_along())

    def _job(
        self, result: _Result, regions: Labels | Shapes | None
    ) -> tuple[Callable[[Progress], _Found], Callable[[_Found], Rows]]:
        """The work for one image, and the function that makes the CSV's rows from its result."""
        source, level = result.order.source, result.order.level
        apart = separate_axes(source, source if regions is None else regions, self.viewer)
        margins = {axis: _MARGIN * scale for axis, scale in result.scale_along().items()}
        make: Callable[[], Objects]
        if regions is None:
            whole = self._extent(result)
            step = math.ceil(math.sqrt(math.prod(extent(whole)[-2:]) / _MOST_PLANE_PIXELS))
            make = partial(grid_in, whole, [*[1] * (source.ndim - 2), step, step])
        else:
            make = objects_maker(regions, source, level)
        how = list(apart), margins, self._to_screen(result)

        def rows(found: _Found) -> Rows:
            return [
                {"image": source.name, "region": "whole image" if regions is None else number}
                | dict(zip(apart.values(), place, strict=True))
                | {"scale (px)": result.plan.params["scale"]}
                | each.columns()
                for (number, *place), each in found.items()
            ]

        return lambda progress: statistics.measure(result.maps, make(), *how, progress), rows

    def _prepare(self) -> Task:
        results, regions = self._results, self.fibre_regions.value
        jobs = [self._job(result, regions) for result in results]

        def work(progress: Progress) -> list[_Found]:
            return [
                job(partial_progress(progress, n, len(jobs))) for n, (job, _) in enumerate(jobs)
            ]

        def show(measured: list[_Found]) -> None:
            curves: dict[str, Distribution] = {}
            for result, (_, rows), found in zip(results, jobs, measured, strict=True):
                self.rows += rows(found)
                for (number, *_), each in found.items():
                    name = result.order.source.name * (len(results) > 1)
                    name += "" if regions is None else f" {number}"
                    curves[name] = curves.get(name, EMPTY) + each
            self.rose.show(partial(statistics.draw_rose, curves, self._to_screen(results[0])))
            text = sum(curves.values(), EMPTY).in_words()
            if not self.rows:
                text = "No region covers the image. Draw some, and press Update."
            elif len(self.rows) > 1:
                text += f" This pools {len(self.rows)} rows, which the CSV keeps apart."
            if regions is None and is_lazy(results[0].maps[0]):
                text += " Only the part in view was measured."
            self.fibre_summary.value = text

        return work, show

    def _add_vectors(self) -> None:
        own = [each for each in self._results if each.order.source == self.image.value]
        result = (own or self._results)[0]
        source, region, scales = result.order.source, self._extent(result), result.scale_along()
        crowding = math.prod(extent(region)) / math.prod(scales.values()) / _MOST_VECTORS
        lengths = {a: s * max(_VECTOR_STEP, math.sqrt(crowding)) for a, s in scales.items()}
        grid = grid_in(region, [math.ceil(lengths.get(a, 1)) for a in range(source.ndim)])
        (down, height), (across, width) = lengths.items()

        def work(progress: Progress) -> np.ndarray:
            found = [np.empty((0, 2, source.ndim))]
            planes = values_inside(result.maps, result.maps[0].shape[:-2], grid, progress)
            for _, places, (degrees, coherence) in planes:
                steps = np.zeros(places.shape)
                steps[down] = -np.sin(np.radians(degrees)) * coherence * height
                steps[across] = np.cos(np.radians(degrees)) * coherence * width
                centred = np.stack([(places - steps / 2).T, steps.T], axis=1)
                found.append(centred[coherence >= MIN_COHERENCE])
            return np.concatenate(found)

        def show(vectors: np.ndarray) -> None:
            record = {"filter": self.spec.name, "role": "vectors", "version": __version__}
            layer = Vectors(
                vectors,
                name=layers.name_of("vectors", self.spec.title, source, self.viewer),
                metadata={layers.KEY: record | {"params": result.plan.params}},
                vector_style="line",
                edge_color="white",
                edge_width=min(height, width) / 16,
                opacity=1,
                **layers.placement(source, result.order.level),
            )
            layers.add_quietly(self.viewer, layer)

        self.launch(lambda: (work, show), [source], self.status.value)
