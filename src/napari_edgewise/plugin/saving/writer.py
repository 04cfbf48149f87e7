"""The writers that napari calls from File > Save."""

from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

import napari
from napari.types import FullLayerData
from napari.utils.notifications import show_info

from ...engine.threads import Cancelled
from ...files import FORMATS
from ..dock.tasks import Work
from . import pictures, save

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


def _write(format: str, path: str, layer_data: list[FullLayerData]) -> list[str]:
    """Several layers become the channels of one image. A suffix overrules ``format``."""
    viewer = napari.current_viewer()
    layers = []
    for data, state, _ in layer_data:
        source = save.first_source(state["metadata"], viewer.layers if viewer else ())
        layers.append(pictures.snapshot(data, state, source=source))
    if all(layer.provenance for layer in layers):  # in the file's order, however they were selected
        layers.sort(key=lambda layer: (layer.provenance and layer.provenance.index) or 0)
    work = save.saver(layers, Path(path), FORMATS[format], viewer, overwrite=True)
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
write_png = partial(_write, "png")
write_dicom = partial(_write, "dicom")
