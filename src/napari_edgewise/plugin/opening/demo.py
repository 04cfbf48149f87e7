"""``edgewise demo``."""

import argparse
import itertools
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ... import files
from ...engine.job import read
from ...files import Picture
from ...files.formats import READ
from ...filters.auto.denoise import denoise
from . import samples

if TYPE_CHECKING:
    import napari
    from magicgui.widgets import Container

_TRY_QT = "from qtpy.QtWidgets import QApplication; QApplication([])"


def _why_no_window() -> str | None:
    """Qt aborts the process if it cannot start, so it is tried in another."""
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        return "There is no display"
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return "There is no display"
    trial = subprocess.run([sys.executable, "-c", _TRY_QT], capture_output=True, text=True)
    if trial.returncode == 0:
        return None
    return (
        f"Qt cannot open a display ({(trial.stderr.strip() or 'no reason given').splitlines()[-1]})"
    )


def _middle_plane(picture: Picture) -> np.ndarray:
    """(y, x), or (y, x, colour)."""
    if picture.plane == "ZX":
        picture = picture.renamed(picture.axes.translate(str.maketrans("ZY", "YZ")))
    sides = zip(picture.axes, picture.data.shape, strict=True)
    region = tuple(
        slice(max(n - 2048, 0) // 2, (n + 2048) // 2)
        if axis in "YXS"
        else slice(n // 2, n // 2 + 1)
        for axis, n in sides
    )
    order = [picture.axes.index(axis) for axis in "YXS" if axis in picture.axes]
    plane = np.moveaxis(read(picture.data, region), order, range(len(order)))
    plane = plane.reshape(*plane.shape[:2], -1)
    return plane[..., :3] if plane.shape[2] >= 3 else plane[..., 0]


def _write_png(picture: Picture, reason: str) -> None:
    from PIL import Image

    before = _middle_plane(picture)
    result = denoise(before, channel_axis=2 if before.ndim == 3 else None, full_output=True)
    pair = np.concatenate([before, result.image], axis=1)
    low, high = np.nanquantile(np.where(np.isfinite(pair), pair, np.nan), [0.001, 0.999])
    pixels = np.nan_to_num((pair - low) / (high - low or 1)).clip(0, 1) * 255
    names = (f"edgewise-demo{f'-{n}' if n > 1 else ''}.png" for n in itertools.count(1))
    path = next(path for path in map(Path, names) if not path.exists())
    Image.fromarray(pixels.round().astype(np.uint8)).save(path)
    print(result.summary, *result.warnings, sep="\n")
    print(f"{reason}, so a before/after picture was written to {path.resolve()}")


def open_viewer(picture: Picture, name: str) -> tuple["napari.Viewer", "Container"]:
    """A viewer with Auto denoise docked and running."""
    import napari

    from .layers import layer_data

    viewer = napari.Viewer(title="Edgewise")
    for data, options, _ in layer_data(replace(picture, labels=False), name, {}):
        viewer.add_image(data, **options)
    viewer.layers.selection.active = viewer.layers[0]
    _, widget = viewer.window.add_plugin_dock_widget("napari-edgewise", "Auto denoise")
    widget.apply.native.click()
    return viewer, widget


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="edgewise demo", description="Denoise an image, and show it."
    )
    parser.add_argument(
        "image", metavar="IMAGE", nargs="?", type=Path,
        help=f"a {READ} file; by default a sample",
    )  # fmt: skip
    path = parser.parse_args(words).image
    try:
        picture = files.read(path) if path else Picture(samples.cells()[-1][0], "YX")
    except Exception as error:  # readers raise all kinds on a broken file
        raise ValueError(f"Cannot read {path}: {error}") from None
    for remark in picture.remarks:
        print(f"{path}: {remark}")
    if reason := _why_no_window():
        _write_png(picture, reason)
        return 0
    import napari

    name = picture.name if picture.native.get("private") else files.stem_of(path or Path("cells"))
    open_viewer(picture, name)
    napari.run()
    return 0
