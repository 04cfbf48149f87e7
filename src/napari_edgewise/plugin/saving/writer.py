"""The writers that napari calls from File > Save."""

from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

import napari
from napari.layers import Layer
from napari.types import FullLayerData
from napari.utils.notifications import show_info

from ...engine.threads import Cancelled
from ...files import FORMATS
from ...files.picture import Metadata
from ..dock.tasks import Work
from . import pictures, save
from .placement import placed

_POLL_SECONDS = 0.02


def _keeping_the_window_alive(work: Work, title: str) -> tuple[Path, list[str]]:
    """napari calls a writer on the GUI thread and waits, so the work goes to another."""
    from qtpy.QtCore import Qt, QThread
    from qtpy.QtWidgets import QApplication, QProgressDialog

    application = QApplication.instance()
    if application is None or QThread.currentThread() != application.thread():
        return work(lambda _: None)
    dialog = QProgressDialog(title, "Cancel", 0, 1000, QApplication.activeWindow())
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setMinimumDuration(300)
    dialog.setAutoReset(False)
    done, is_cancelled = 0.0, False

    def progress(fraction: float) -> None:
        nonlocal done
        done = fraction
        if is_cancelled:
            raise Cancelled

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work, progress)
        try:
            while wait([future], _POLL_SECONDS).not_done:
                dialog.setValue(round(999 * done))
                application.processEvents()
                is_cancelled = dialog.wasCanceled()
        finally:
            is_cancelled = True
            dialog.deleteLater()
            dialog.close()
    return future.result()


def _layers_beside(state: Metadata) -> list[Layer]:
    """All the layers of the viewer that holds a layer, which napari does not tell a writer."""
    for viewer in save.every_viewer():
        if any(layer.metadata is state["metadata"] for layer in viewer.layers):
            return list(viewer.layers)
    return list(viewer.layers) if (viewer := napari.current_viewer()) else []


def _write(format: str, path: str, layer_data: list[FullLayerData]) -> list[str]:
    try:
        return _save(format, path, layer_data)
    except ValueError as error:  # napari takes a ValueError to mean that there is no writer
        raise OSError(f"Cannot save {Path(path).name}. {error}") from error


def _save(format: str, path: str, layer_data: list[FullLayerData]) -> list[str]:
    """Several layers become the channels of one image. A suffix overrules ``format``."""
    layers, others = [], _layers_beside(layer_data[0][1])
    for data, state, _ in layer_data:
        source = save.first_source(state["metadata"], others)
        layers.append(placed(pictures.snapshot(data, state, source=source), state, others))
    if all(layer.provenance for layer in layers):  # in the file's order, however they were selected
        layers.sort(key=lambda layer: (layer.provenance and layer.provenance.index) or 0)
    work = save.saver(layers, Path(path), FORMATS[format], overwrite=True)
    try:
        written, remarks = _keeping_the_window_alive(work, "Saving...")
    except Cancelled:
        return []
    if remarks:
        show_info(save.report(written, remarks))
    return [str(written)]


write_ome_tiff = partial(_write, "ome-tiff")
write_imagej = partial(_write, "imagej")
write_zarr = partial(_write, "zarr")
write_nifti = partial(_write, "nifti")
write_nrrd = partial(_write, "nrrd")
write_metaimage = partial(_write, "metaimage")
write_mrc = partial(_write, "mrc")
write_png = partial(_write, "png")
write_dicom = partial(_write, "dicom")
