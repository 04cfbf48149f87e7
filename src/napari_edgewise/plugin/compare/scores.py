"""The Scores tab: scores of layers, with or without a reference."""

import math
from functools import partial

import numpy as np
from napari.types import ArrayLike
from scipy.ndimage import uniform_filter

from ...engine.job import read
from ...engine.layout import Region, is_lazy
from ...engine.threads import Progress
from ...metrics import compare
from ...noise.model import NoiseModel
from ...plan.declare import Values
from ...plan.estimate import estimate_noise
from ..canvas import axes
from ..canvas.record import source_of
from ..dock import tables
from ..dock.panel import group
from ..dock.tasks import Task
from .base import Choices

Scores = dict[str, float]
_WHOLE_PIXELS = 1 << 25
HEADINGS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "max_error": "max error",
    "psnr": "PSNR (dB)",
    "snri": "SNRI (dB)",
    "ssim": "SSIM",
    "noise": "noise left",
    "structure": "structure in residual",
}


def residual_structure(
    residual: np.ndarray, source: np.ndarray, noise: NoiseModel, axes: list[int]
) -> float:
    """The fraction of the residual's power that the noise cannot account for, from 0 to 1.

    Noise is as strong everywhere as its model says. Lost detail stands out above that.
    """
    sizes = [9 if axis in axes else 1 for axis in range(residual.ndim)]
    power = uniform_filter(np.nan_to_num(residual, posinf=0, neginf=0) ** 2, sizes)
    level = uniform_filter(np.nan_to_num(source, posinf=0, neginf=0), sizes)
    # By chance, the mean of 9 x 9 squared noise values varies by sqrt(2 / 81) of the variance, and
    # by more if the noise is correlated. Three times that is allowed.
    correlation = np.prod([1 + 2 * rho**2 for rho in noise.correlation])
    allowed = noise.variance(level) * (1 + 3 * np.sqrt(2 * correlation / 81))
    return float(np.maximum(power - allowed, 0).sum() / (power.sum() or 1))


def score(
    image: ArrayLike, reference: np.ndarray | None, noisy: np.ndarray | None, layout: Values
) -> Scores:
    channel_axis = layout.get("channel_axis")
    if reference is not None:
        return compare(image, reference, noisy, channel_axis=channel_axis)
    if channel_axis is not None:  # each has its own noise, and their mean would have less
        count = image.shape[channel_axis] - layout.get("keep_alpha", 0)
        planes = {"axes": layout["axes"]}
        pick = partial(np.take, axis=channel_axis)
        each = [
            score(pick(image, [c]), None, None if noisy is None else pick(noisy, [c]), planes)
            for c in range(count)
        ]
        return {key: float(np.mean([scores[key] for scores in each])) for key in each[0]}
    scores = {"noise": estimate_noise(image, axes=layout["axes"]).sigma}
    if noisy is not None:
        source = np.asarray(noisy, np.float64)
        noise = estimate_noise(noisy, axes=layout["axes"])
        scores["structure"] = residual_structure(source - image, source, noise, layout["axes"])
    return scores


class ScoresTab:
    def __init__(self, panel: Choices) -> None:
        self._panel, self._table = panel, tables.table("table")
        self.rows: dict[str, Scores] = {}
        measure = panel.button("apply", "Measure", partial(panel.run, self._prepare))
        export = panel.button(
            "export", "Export CSV...", partial(panel.export_rows, self._lines, "scores.csv")
        )
        self.page = group(
            "scores_page", [group("scoring", [measure, export], "horizontal"), self._table]
        )

    def _lines(self) -> tables.Rows:
        keys = [key for key in HEADINGS if any(key in scores for scores in self.rows.values())]
        return [
            {"layer": name} | {HEADINGS[key]: scores.get(key, "") for key in keys}
            for name, scores in self.rows.items()
        ]

    def _prepare(self) -> Task:
        jobs, viewer, in_part = [], self._panel.viewer, False
        for layer in self._panel.chosen():
            data = axes.levels_of(layer)[0]
            region: Region = tuple(slice(0, n) for n in data.shape)
            if is_lazy(data) or math.prod(data.shape) > _WHOLE_PIXELS:
                region, in_part = axes.visible_plane(layer, viewer, 1 << 22).region, True
            origin = source_of(layer, viewer)
            noisy = None if origin is None else axes.levels_of(origin)[0]
            noisy = noisy if noisy is not None and noisy.shape == data.shape else None
            layout, reference = (
                axes.layout_keywords(layer, viewer),
                self._panel.reference_reader(layer),
            )
            jobs.append((layer.name, data, noisy, reference, region, layout))

        def work(progress: Progress) -> dict[str, Scores]:
            rows: dict[str, Scores] = {}
            for name, data, noisy, reference, region, layout in jobs:
                progress(len(rows) / len(jobs))
                before = None if noisy is None else read(noisy, region)
                rows[name] = score(
                    read(data, region), reference and reference(region), before, layout
                )
            return rows

        return work, partial(self._show, in_part)

    def _show(self, in_part: bool, rows: dict[str, Scores]) -> None:
        self.rows = rows
        tables.fill(self._table, self._lines())
        self._panel.status.value = "Large layers were scored on their visible part." * in_part
