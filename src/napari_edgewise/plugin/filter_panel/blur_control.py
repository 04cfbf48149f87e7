"""The control that describes a blur."""

from typing import Any

import numpy as np
from magicgui.widgets import LineEdit

from ...filters.psf import defocus_psf, gaussian_psf
from ...plan.parameters import Number
from ...plan.text import brief, parse
from ..canvas import axes
from ..dock.panel import chooser, group
from .controls import Control


class BlurControl(Control):
    def _make(self) -> Any:
        self._loaded: Any = None
        self._kind = chooser("psf", ["none", "gaussian", "defocus", "layer"], label="blur")
        self._size = LineEdit(name="psf_size", value="2", label="size (px)")
        self._size.tooltip = "Standard deviation of the Gaussian, or radius of the defocus disk."
        self._layer = chooser("psf_layer", lambda _: self.panel.layers_of(), label="PSF layer")
        self._kind.changed.connect(self._show_fields)
        return group("blur", [self._kind, self._size, self._layer], labels=True)

    def _show_fields(self) -> None:
        self._size.visible = self._kind.value in ("gaussian", "defocus")
        self._layer.visible = self._kind.value == "layer"

    def get(self) -> Any:
        kind = self._kind.value
        if kind in ("none", "loaded"):
            return self._loaded if kind == "loaded" else None
        if kind == "layer":
            if self._layer.value is None:
                raise ValueError("Choose the layer that holds the PSF.")
            return axes.levels_of(self._layer.value)[0]
        size = Number("", 0, 100).check(
            "The blur's size", parse("size", self.parameter, self._size.value)
        )
        if kind == "defocus":
            return defocus_psf(size)
        layout = self.panel.layout_keywords()
        sizes = np.array(layout.get("spacing", [1.0] * len(layout["axes"])))
        return gaussian_psf((size * sizes.min() / sizes).tolist())

    def set(self, value: Any) -> None:
        if value is not None:
            self._loaded, self._kind.choices = (
                value,
                ["none", "gaussian", "defocus", "layer", "loaded"],
            )
        self._kind.value = "none" if value is None else "loaded"
        self._show_fields()

    def show_resolved(self, value: Any) -> None:
        pass

    def warning(self, source: Any) -> str:
        psf = self._layer.value
        if self._kind.value != "layer" or psf is None:
            return ""
        count = min(psf.ndim, source.ndim)
        sizes = [
            [
                (abs(s) * unit).to_base_units()
                for s, unit in zip(each.scale, each.units, strict=True)
            ][-count:]
            for each in (psf, source)
        ]
        if all(
            a.units == b.units and np.isclose(a.m, b.m, 0.01, 0)
            for a, b in zip(*sizes, strict=True)
        ):
            return ""
        return (
            f"The PSF layer's scale ({brief(list(psf.scale))}) differs from the image's "
            f"({brief(list(source.scale))}). It is used pixel for pixel, without resampling."
        )
