"""The control that describes a blur."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, LineEdit
from napari.layers import Image

from ...filters.psf import centred, defocus_psf, gaussian_psf
from ...filters.psf.completion import assumptions, bead_remarks, completed, remarks_on, with_optics
from ...filters.psf.described import OPTICS, VOXELS, checked, known_sizes, voxel_keys
from ...filters.psf.microscope import MODALITY, WITH_PINHOLE
from ...plan.declare import Values
from ...plan.parameters import Number
from ...plan.text import parse
from ..canvas import axes
from ..dock.panel import Entries, chooser, group
from .blur_layers import Beads, calibrate, depth_first, optics_of, voxel_of
from .controls import Control
from .source_form import SourceForm

# The label and tooltip of each number.
_NUMBERS = {
    "size": ("size (px)", "Standard deviation of the Gaussian, or radius of the defocus disk."),
    "na": ("aperture (NA)", "The numerical aperture, written on the objective."),
    "wavelength": ("emission (nm)", "The emitted light's wavelength, such as 520."),
    "refractive_index": ("immersion index", "Air has 1, water 1.33 and oil 1.515."),
    "excitation": ("excitation (nm)", "The laser's wavelength, such as 488."),
    "pinhole": ("pinhole (Airy units)", "The diameter of a confocal's pinhole."),
    "sheet_thickness": ("sheet thickness (µm)", "The light sheet's full width at half maximum."),
    "sample_index": ("specimen index", "Its refractive index: about 1.33 in water or medium."),
    "depth": (
        "depth (µm)",
        "How far the specimen lies above the coverslip. Make it negative if the stack starts at "
        "the plane that is furthest from the coverslip.",
    ),
    "xy": ("width (µm)", "The blur's full width at half its height, in the plane."),
    "z": ("width in z (µm)", "The blur's full width at half its height, along z."),
    "pixel_size": ("pixel size (µm)", "The image's pixel size, which its layer does not give."),
    "z_step": ("z step (µm)", "The distance between planes, which the layer does not give."),
}
# These are typed in nanometres, and stored in micrometres.
_WAVELENGTHS = "wavelength", "excitation"
_NANOMETRES = Number("", 100, 3000)
_PLACEHOLDERS = {
    "refractive_index": "auto, from the aperture",
    "excitation": "as the emission",
    "pinhole": "1",
    "sample_index": "as the immersion",
    "depth": "0",
}
# The fields of each kind of blur, in the order of the menu.
_KINDS = {
    "none": (),
    "microscope": (
        "modality",
        "na",
        "wavelength",
        "refractive_index",
        "excitation",
        "pinhole",
        "sheet_thickness",
        "sample_index",
        "depth",
        *VOXELS,
    ),
    "width": ("xy", "z", *VOXELS),
    "layer": ("layer",),
    "gaussian": ("size",),
    "defocus": ("size",),
}


def _shown(value: str | float | None) -> str:
    return value if isinstance(value, str) else "" if value is None else f"{value:.12g}"


class BlurControl(Control):
    panel: SourceForm

    def _make(self) -> Container:
        self._loaded: object = None
        self._beads = Beads()
        # The axes of layers whose size was typed here. Their fields stay, so it can be changed.
        self._typed_axes: set[tuple[Hashable, int]] = set()
        self._remarks: list[str] = []
        self._filled: Values = {}
        self._kinds = list(_KINDS)
        self._kind = chooser("psf", lambda _: self._kinds, label="blur")
        self._fields: dict[str, ComboBox | LineEdit] = {
            "modality": chooser("psf_modality", list(MODALITY.options), label="kind"),
            "layer": chooser("psf_layer", self._layer_choices, label="PSF layer"),
        }
        self._fields["layer"].tooltip = "An image of one or several beads, or a finished PSF."
        for key, (label, tooltip) in _NUMBERS.items():
            self._fields[key] = LineEdit(name=f"psf_{key}", label=label, tooltip=tooltip)
            self._fields[key].native.setPlaceholderText(_PLACEHOLDERS.get(key, ""))
        self._fields["size"].value = "2"
        self._show = self.panel.button("show_psf", "Show the PSF as a layer", self._add_layer)
        for box in self._kind, self._fields["modality"]:
            box.changed.connect(self._show_fields)
        return group("blur", [self._kind, *self._fields.values(), self._show], labels=True)

    def on_change(self, callback: Callable[[], None]) -> None:
        for widget in self._kind, *self._fields.values():
            widget.changed.connect(callback)
        # The form is complete by now.
        self.panel.mode.changed.connect(self._show_fields)
        self.show_resolved(None)

    def _layer_choices(self, _: object) -> Entries:
        return [("choose a layer", None), *self.panel.layers_of()]

    def _source(self) -> Image | None:
        """The chosen image, or ``None`` if there is none or the form is still being built."""
        box = getattr(self.panel, "image", None)
        return box.value if box is not None and box.value in self.panel.viewer.layers else None

    def _axes(self, source: Image) -> list[int]:
        """The filtered axes, z first."""
        return depth_first(source, self.panel.viewer, self.panel.layout_keywords(source)["axes"])

    def _spacing(self, source: Image, unitless: bool = False) -> list[float | None]:
        """Voxel sizes along `_axes`, at the chosen pyramid level; ``None`` if unknown or typed."""
        along = self._axes(source)
        factors = axes.level_factors(source, self.panel.level_of(source))[along].tolist()
        sizes = voxel_of(source, self.panel.viewer, along, unitless)
        is_typed = "pixel_size" in _KINDS.get(self._kind.value, ())
        return [
            None if is_typed and (source.unique_id, axis) in self._typed_axes else size and size * f
            for axis, size, f in zip(along, sizes, factors, strict=True)
        ]

    def calibrate(self, source: Image) -> list[str]:
        """Give the layer the voxel size that was typed, and say so if that changes it."""
        along, wanted = self._axes(source), self._wanted(source)
        factors = axes.level_factors(source, self.panel.level_of(source)).tolist()
        sizes = {
            axis: self._value(key) / factors[axis]
            for axis, key, own in zip(
                along, voxel_keys(len(along)), self._spacing(source), strict=True
            )
            if own is None and key in wanted and self._value(key)
        }
        self._typed_axes |= {(layer.unique_id, a) for layer in self.panel.sources() for a in sizes}
        is_changed = calibrate(source, self.panel.viewer, sizes)
        return ["The layers were given the voxel size that you typed."] * is_changed

    def _wanted(self, source: Image) -> list[str]:
        """The fields that this kind of blur needs for this image."""
        try:
            spacing = self._spacing(source) if source is not None else [None, None]
        except ValueError:  # the axes are not explained yet
            spacing = [None, None]
        modality = self._fields["modality"].value
        needed = {
            "excitation": modality in WITH_PINHOLE,
            "pinhole": modality in WITH_PINHOLE,
            "sheet_thickness": modality == "light-sheet" and len(spacing) == 3,
            "z": len(spacing) == 3,
            "pixel_size": None in spacing[-2:],
            "z_step": None in spacing[:-2],
        }
        return [key for key in _KINDS.get(self._kind.value, ()) if needed.get(key, True)]

    def _show_fields(self) -> None:
        wanted = self._wanted(self._source())
        for key, field in self._fields.items():
            field.visible = key in wanted
        self._show.visible = self._kind.value != "none"

    def _value(self, key: str) -> Any:
        value = self._fields[key].value
        value = parse(key, self.parameter, value) if key in _NUMBERS else value
        if key in _WAVELENGTHS and value is not None:
            return round(_NANOMETRES.check(f"The {_NUMBERS[key][0]}", value) / 1000, 12)
        return value

    def _in_pixels(self, kind: str, source: Image) -> np.ndarray:
        size = Number("", 0, 100).check("The blur's size", self._value("size"))
        if kind == "defocus":
            return defocus_psf(size)
        layout = self.panel.layout_keywords(source)
        sizes = np.array(layout.get("spacing", [1.0] * len(layout["axes"])))
        return gaussian_psf((size * sizes.min() / sizes).tolist())

    def _measured(self, source: Image) -> Values:
        layer, viewer = self._value("layer"), self.panel.viewer
        if layer is None:
            raise ValueError("Choose the layer that holds the PSF.")
        if layer == source:
            raise ValueError("The PSF layer is the image itself. Choose a layer of beads instead.")
        psf, along = self._beads.of(layer, viewer)
        blur = {"kind": "measured", "values": psf, "beads": self._beads.count}
        for unitless in False, True:
            voxel = known_sizes(voxel_of(layer, viewer, along, unitless))
            if voxel and (spacing := known_sizes(self._spacing(source, unitless))):
                blur |= {"voxel": voxel, "spacing": spacing}
                break
        # With no scale on either layer, pixel for pixel is what the user expects.
        is_scaled = any(abs(size) != 1 for each in (layer, source) for size in each.scale)
        sized = blur if is_scaled else blur | dict.fromkeys(("voxel", "spacing"), (1, 1, 1))
        self._remarks = bead_remarks(sized, len(self._axes(source)))
        return blur

    def _typed(self, kind: str, source: Image) -> Values:
        """The blur in the fields. ``from_image`` lists optics that an image's own may override."""
        chosen = self._source()
        blur = {key: self._value(key) for key in self._wanted(chosen)} | {"kind": kind}
        blur, filled = checked("blur", blur), optics_of(chosen)
        if kind == "microscope":
            filled = {"modality": "widefield"} | filled
            unedited = {key for key in OPTICS if _shown(filled.get(key)) == _shown(blur.get(key))}
            # Channels that are restored together each have their own colour.
            unedited |= {"wavelength", "excitation"} if source != chosen else set()
            blur["from_image"] = [key for key in OPTICS if key in unedited and key in blur]
        # A typed voxel size is only a fallback: an image's own size overrides it.
        typed = {key: blur.pop(key, None) for key in VOXELS}
        keys = voxel_keys(len(spacing := self._spacing(source)))
        sizes = [size or typed[key] for key, size in zip(keys, spacing, strict=True)]
        blur = completed(blur, sizes, optics_of(source))
        self._remarks = assumptions(blur)
        return blur

    def get(self) -> object:
        return self.get_for(self._source())

    def get_for(self, source: Image) -> object:
        kind, self._remarks = self._kind.value, []
        if kind == "none" or (kind == "loaded" and not isinstance(self._loaded, dict)):
            return self._loaded if kind == "loaded" else None
        if kind in ("gaussian", "defocus"):
            return self._in_pixels(kind, source)
        along = self._axes(source)
        letters = axes.letters(source, self.panel.viewer)
        if len(along) == 2 and any(letters[axis] not in "YX" for axis in along):
            raise ValueError("This view cuts along z. Filter as a volume, or turn to the xy plane.")
        if kind == "layer":
            blur = self._measured(source)
        elif kind == "loaded" and isinstance(self._loaded, dict):
            given = self._loaded, self._spacing(source), optics_of(source)
            blur, self._remarks = completed(*given), remarks_on(*given)
        else:
            blur = self._typed(kind, source)
        z_axis = sorted(along).index(along[0])
        return blur | {"z_axis": z_axis} if z_axis else blur

    def set(self, value: object) -> None:
        if isinstance(value, dict) and value["kind"] in _KINDS and not value.keys() & VOXELS:
            value = with_optics(value, optics_of(self._source()))
            self._kind.value = value["kind"]
            voxel = [None, *value.get("spacing", [None, None])]
            self._fill(
                {"z_step": voxel[-3], "pixel_size": voxel[-1]} | value, _KINDS[value["kind"]]
            )
        else:
            self._loaded, self._kinds = value, [*_KINDS, *["loaded"] * (value is not None)]
            self._kind.reset_choices()
            self._kind.value = "none" if value is None else "loaded"
        self._show_fields()

    def _fill(self, values: Values, keys: Iterable[str]) -> None:
        for key in keys:
            value = values.get(key)
            if key == "modality":
                self._fields[key].value = value if value in MODALITY.options else "widefield"
            else:
                is_wavelength = key in _WAVELENGTHS and isinstance(value, int | float)
                self._fields[key].value = _shown(values[key] * 1000 if is_wavelength else value)

    def show_resolved(self, value: object) -> None:
        """Also called when the image changes: take its optics, and drop those of the last one."""
        if (optics := optics_of(self._source())) != self._filled:
            self._fill(optics, {*self._filled, *optics} & {*OPTICS})
            self._filled = optics
        self._show_fields()

    def warning(self, source: Image) -> str:
        others = [layer for layer in self.panel.sources() if layer != source]
        names = [layer.name for layer in others if not optics_of(layer).get("wavelength")]
        if self._kind.value == "microscope" and names:
            return (
                f"No wavelength is known for {', '.join(names)}, so the one entered here is "
                "used. Restore channels one by one to give each its own."
            )
        return f"For the blur: {'; '.join(self._remarks)}." if self._remarks else ""

    def _add_layer(self) -> None:
        along = self.panel.layout_keywords()["axes"]
        if self.parameter.is_per_channel(blur := self.get()):
            raise ValueError("The loaded settings have a PSF for each channel.")
        psf = centred(self.parameter.check("psf", blur), len(along))
        source, psf = self.panel.required_source(), psf if len(along) == 3 else psf[0]
        factors = axes.level_factors(source, self.panel.pyramid_level.value or 0)
        self.panel.viewer.add_image(
            psf, name="PSF", colormap="inferno", gamma=0.5,
            scale=(np.abs(source.scale) * factors)[along],
            units=[source.units[axis] for axis in along],
            axis_labels=[source.axis_labels[axis] for axis in along],
        )  # fmt: skip
        if self._kind.value == "layer" and self._beads.count:
            self.panel.status.value = f"The PSF is the mean of {self._beads.count} bead(s)."
