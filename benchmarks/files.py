"""Memory and the window's pauses while a large TIFF is opened, filtered and saved in napari."""

import argparse
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
import tifffile
from common import describe_machine, heading, row
from qtpy.QtCore import QEventLoop, QTimer
from scale import sample_image, watched

SIDE = 2048


def make(path, gibibytes, kind):
    plane = (40 * sample_image(SIDE, SIDE)).clip(0).astype(np.uint16)
    count = round(gibibytes * 2**30 / plane.nbytes)
    shape, options = (count, SIDE, SIDE), {"metadata": {"axes": "TYX"}}
    if kind == "volume":
        options["metadata"] = {
            "axes": "ZYX",
            "PhysicalSizeZ": 2,
            "PhysicalSizeY": 1,
            "PhysicalSizeX": 1,
        }
    elif kind == "plane":
        across = round(count**0.5)
        count, shape = across * (count // across), (SIDE * (count // across), SIDE * across)
        options = {"tile": (SIDE, SIDE)}
    planes = (np.roll(plane, 7 * index, axis=1) for index in range(count))
    tifffile.imwrite(path, planes, shape=shape, dtype=plane.dtype, bigtiff=True, **options)


def measure(name, action, is_busy):
    """A timer ticks on the GUI thread, so a gap between its ticks is a frozen window."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    busy = [time.thread_time()]

    def tick():
        busy.append(time.thread_time())
        ticks.append(time.perf_counter())
        if len(ticks) > 20 and not is_busy():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(10)
    seconds, _, peak = watched(lambda: (action(), loop.exec()))
    timer.stop()
    row(
        name,
        f"{seconds:.0f}",
        *(f"{np.diff(each).max():.2f}" for each in (ticks, busy)),
        f"{peak / 2**30:.2f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gibibytes", type=float, default=4)
    parser.add_argument("--kind", choices=["movie", "volume", "plane"], default="movie")
    parser.add_argument("--filter", default="Lee", help="the widget's name")
    arguments = parser.parse_args()
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "large.ome.tif"), Path(folder, "result.ome.tif")
        make(source, arguments.gibibytes, arguments.kind)
        viewer = napari.Viewer()
        _, widget = viewer.window.add_plugin_dock_widget("napari-edgewise", arguments.filter)
        # The first image makes napari load its units and shaders, whatever its size.
        tifffile.imwrite(small := Path(folder, "small.tif"), sample_image(512, 512))
        viewer.open(small, plugin="napari-edgewise")
        viewer.screenshot()
        viewer.layers.clear()
        type(widget).ask_path = lambda *_: str(result)
        heading(
            f"{arguments.gibibytes:g} GiB, {arguments.kind}",
            "step",
            "s",
            "longest pause, s",
            "longest work of the GUI thread, s",
            "peak GiB",
        )
        for name, action in (
            ("open", lambda: viewer.open(source, plugin="napari-edgewise")),
            ("Apply", widget.apply.native.click),
            ("Save result", widget.save_result.native.click),
        ):
            measure(
                name,
                action,
                lambda: widget.runner.busy or not all(each.loaded for each in viewer.layers),
            )
        with tifffile.TiffFile(result) as tiff:
            print(widget.status.value, tiff.series[0].shape, tiff.series[0].dtype)
        viewer.close()


if __name__ == "__main__":
    main()
