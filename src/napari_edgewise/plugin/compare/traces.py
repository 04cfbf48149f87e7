"""The Time tab: the intensity through a movie, at a clicked point or in each region."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from magicgui.widgets import SpinBox
from matplotlib.axes import Axes
from napari.layers import Image, Labels, Shapes
from napari.types import ArrayLike
from napari.viewer import Viewer

from ...batch.spreadsheet import Rows
from ...engine.job import read_floats
from ...engine.layout import Region, grow
from ...engine.threads import Progress, partial_progress
from ..canvas import axes
from ..canvas.masks import Objects, objects_maker
from ..canvas.meaning import meaning_of
from ..canvas.regions import separate_axes, through_time
from ..dock.panel import Entries, chooser, group, note
from ..dock.plot import legend
from ..dock.tasks import Task
from . import objects
from .base import Choices, frame_axis
from .point_tab import PointTab, pixel_at

# A lazy result computes each frame that is read, so only a few are read between checks for Cancel.
_FRAMES_AT_ONCE = 4
# The plot shows this many regions. The CSV has all.
_MOST_REGIONS = 8
_SECONDS = "time (s)"


def seconds_of(layer: Image, axis: int) -> np.ndarray | None:
    """The time of each frame, if the layer's axis has a unit of time."""
    if layer.units[axis].dimensionality != {"[time]": 1}:
        return None
    times = layer.translate[axis] + layer.scale[axis] * np.arange(layer.data.shape[axis])
    return times * float((1 * layer.units[axis]).to("second").magnitude)


@dataclass(frozen=True)
class Trace:
    """A small region of a layer through all its frames. Made on the GUI thread, and read on any."""

    name: str
    data: ArrayLike
    region: Region
    axis: int
    seconds: np.ndarray | None

    @classmethod
    def at(cls, point: Sequence[float], radius: int, layer: Image, viewer: Viewer) -> "Trace":
        """The trace of a square around ``point``, which is in world coordinates."""
        meaning, data = meaning_of(layer, viewer), axes.levels_of(layer)[0]
        axis, plane = frame_axis(meaning, "A trace"), axes.plane_axes(layer, viewer)
        pixel, frames = pixel_at(point, layer, axis), data.shape[axis]
        margins = [frames if a == axis else radius * (a in plane) for a in range(layer.ndim)]
        region = grow(tuple(slice(at, at + 1) for at in pixel), margins, meaning.shape)
        region += (slice(0, 3),) * bool(layer.rgb)
        return cls(layer.name, data, region, axis, seconds_of(layer, axis))

    def values(self, progress: Progress) -> np.ndarray:
        """The region's mean in each frame, colours included. NaN where a pixel is missing."""
        count, means = self.data.shape[self.axis], []
        chunk = getattr(self.data, "chunksize", (1,) * self.data.ndim)[self.axis]
        step = chunk * -(-_FRAMES_AT_ONCE // chunk)  # whole chunks, so that none is computed twice
        for start in range(0, count, step):
            progress(start / count)
            region = list(self.region)
            region[self.axis] = slice(start, start + step)
            part = read_floats(self.data, tuple(region))
            means += [frame.mean() for frame in np.moveaxis(part, self.axis, 0)]
        return np.array(means)


def _when(frame: int, seconds: np.ndarray | None) -> dict[str, float]:
    return {"frame": frame} | ({} if seconds is None else {_SECONDS: float(seconds[frame])})


def _draw_point(traces: list[Trace], values: list[np.ndarray], plot: Axes) -> None:
    times = [trace.seconds for trace in traces if trace.seconds is not None]
    is_timed = len(times) == len(traces)
    lines = [
        plot.plot(times[n] if is_timed else np.arange(len(each)), each, ".-", linewidth=1, ms=3)[0]
        for n, each in enumerate(values)
    ]
    plot.set(xlabel=_SECONDS if is_timed else "frame", ylabel="intensity")
    legend(plot, lines, [trace.name for trace in traces])


def _draw_regions(curves: dict[str, Rows], plot: Axes) -> None:
    for index, (name, rows) in enumerate(curves.items()):
        along = _SECONDS if _SECONDS in rows[0] else "frame"
        times, before, after = ([r[k] for r in rows] for k in (along, "mean before", "mean after"))
        plot.plot(times, before, color=f"C{index}", linewidth=2.5, alpha=0.35)
        plot.plot(times, after, color=f"C{index}", linewidth=1, label=name)
        plot.set(xlabel=along, ylabel="mean intensity")
    if curves:
        plot.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, handlelength=1)


class TraceTab(PointTab):
    def __init__(self, panel: Choices) -> None:
        super().__init__(panel)
        self.rows: Rows = []
        self._radius = SpinBox(name="trace_radius", label="radius (px)", min=0, max=50)
        self._radius.tooltip = "Take the mean of a square that reaches this far from the point."
        self._regions = chooser("trace_regions", self._choices, label="regions")
        export = partial(panel.export_rows, lambda: self.rows, "traces.csv")
        buttons = [
            panel.button("trace_each", "Trace each region", self._trace_regions),
            panel.button("export_traces", "Export CSV...", export),
        ]
        about = "Click a point of a movie to see it through time, or trace regions that you drew."
        self.page = group(
            "trace_page",
            [
                note("about_trace", about),
                group("tracing", [self._radius, self._regions], labels=True),
                group("trace_actions", buttons, "horizontal"),
            ],
        )
        self.page.native.layout().addWidget(self.plot.native, 1)
        self._radius.changed.connect(self.update)

    def _choices(self, _: object) -> Entries:
        return self._panel.object_layers()

    def marker_radius(self) -> int:
        return self._radius.value

    def update(self) -> None:
        self.rows = []
        super().update()

    def prepare(self, point: Sequence[float], layers: list[Image]) -> Task:
        traces = [Trace.at(point, self._radius.value, each, self._viewer) for each in layers]

        def work(progress: Progress) -> list[np.ndarray]:
            count = len(traces)
            return [t.values(partial_progress(progress, n, count)) for n, t in enumerate(traces)]

        def show(values: list[np.ndarray]) -> None:
            self._panel.status.value = ""
            self.rows = [
                {"layer": trace.name} | _when(frame, trace.seconds) | {"mean": mean}
                for trace, means in zip(traces, values, strict=True)
                for frame, mean in enumerate(means.tolist())
            ]
            self.plot.show(partial(_draw_point, traces, values))

        return work, show

    def _trace_regions(self) -> None:
        if (regions := self._regions.value) is None:
            raise ValueError("Mark the regions in a Labels or Shapes layer first.")
        self.pick(None)
        needs = [*self._layers(), regions]
        self._panel.launch(partial(self._prepare_regions, regions), needs, "Reading the frames...")

    def _prepare_regions(self, regions: Labels | Shapes) -> Task:
        before, _ = pair = self._panel.image_pair(may_be_one=True)
        axis = frame_axis(meaning_of(before, self._viewer), "A trace")
        if axis >= before.ndim - 2:
            raise ValueError("Regions can be traced only if time comes before the last two axes.")
        others = separate_axes(before, regions, self._viewer)
        others.pop(axis, None)
        images, seconds = [axes.levels_of(layer)[0] for layer in pair], seconds_of(before, axis)
        drawn, stack = objects_maker(regions, before), images[0].shape[: before.ndim - 2]
        has_frames = axis >= before.ndim - regions.ndim
        pixel = before.world_to_data(self._viewer.dims.point)
        here = {name: round(float(pixel[a])) for a, name in others.items()}

        def make() -> Objects:
            return through_time(drawn(), stack, axis) if has_frames else drawn()

        def show(rows: Rows) -> None:
            self.rows = [{"object": r["object"]} | _when(r["frame"], seconds) | r for r in rows]
            curves: dict[str, Rows] = {}
            for row in (row for row in self.rows if here.items() <= row.items()):
                curves.setdefault(f"{row['object']} {row.get('colour', '')}", []).append(row)
            shown = dict(list(curves.items())[:_MOST_REGIONS])
            self.plot.show(partial(_draw_regions, shown))
            is_cut = sum(map(len, shown.values())) < len(rows)
            self._panel.status.value = "Before is pale and wide, and after is thin." + is_cut * (
                " The plot shows the first regions at the sliders' position; the CSV has all."
            )

        apart = others | {axis: "frame"}
        return partial(objects.measure, images, bool(before.rgb), apart, make), show
