"""Store what the installed release offers and writes: ``python record.py FOLDER``.

Run it once for each release, with that release installed, and never edit what it wrote.
"""

import json
import sys
import time
from pathlib import Path

import imagecodecs
import napari
import nibabel
import numpy as np
import surface
import tifffile
from qtpy.QtWidgets import QApplication, QFileDialog
from scipy import ndimage

import napari_edgewise as ew

LAYOUTS = {
    "photons": {},
    "grainy": {},
    "volume": {"axes": (0, 1, 2), "spacing": (2, 1, 1)},
    "colour": {"channel_axis": -1},
}


def inputs():
    random = np.random.default_rng(1)
    y, x = np.indices((40, 44))
    scene = 40 + 110.0 * (np.hypot(y - 18, x - 24) < 11) + x
    grain = ndimage.gaussian_filter(random.normal(0, 22, scene.shape), 0.7)
    photons = 3 * random.poisson(scene / 3)
    photons[5, 7] = 900
    return {
        "photons": photons.astype(np.uint16),
        "grainy": (scene + grain).round().astype(np.uint8),
        "volume": random.normal(scene[10:26, 8:26], 8, (5, 16, 18)).round().astype(np.uint8),
        "colour": random.normal(scene[:20, :24, None], (3, 6, 9)).round().astype(np.uint8),
    }


def record_results(folder, images):
    params, pixels = {}, {}
    for name in surface.FILTERS:
        for kind, layout in LAYOUTS.items():
            blur = {"psf": ew.gaussian_psf(0.6)} if name == "kuan_restore" else {}
            result = getattr(ew, name)(images[kind], full_output=True, **layout, **blur)
            params[f"{name} {kind}"] = {"params": result.params, "maps": list(result.maps)}
            pixels[f"{name} {kind}"] = result.image
    write_json(folder / "params.json", params)
    np.savez_compressed(folder / "pixels.npz", **images, **pixels)


def record_files(folder, images):
    """Each output is a Lee filter of the input beside it."""
    (sources := folder / "inputs").mkdir()
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 1.0}
    imagej = {"axes": "ZYX", "spacing": 1.0, "unit": "um"}
    volume = images["volume"]
    tifffile.imwrite(sources / "ij.tif", volume, imagej=True, resolution=(2, 2), metadata=imagej)
    tifffile.imwrite(sources / "ome.ome.tif", volume, ome=True, metadata={"axes": "ZYX", **sizes})
    tifffile.imwrite(sources / "plain.tif", images["grainy"])
    (sources / "colour.png").write_bytes(imagecodecs.png_encode(images["colour"]))
    scan = nibabel.Nifti1Image(volume.T, np.diag([0.5, 0.5, 1, 1]))
    scan.header.set_xyzt_units("micron")
    nibabel.save(scan, sources / "scan.nii.gz")
    for words in [sources], [sources / "ij.tif", "--format", "zarr"]:
        assert surface.edgewise("run", "lee", *words, "--volume", "-o", folder / "outputs")[0] == 0


def record_layers(folder, images):
    """A chain of two filters, with its layers' records and its recipes."""
    viewer = napari.Viewer(show=False)
    layer = viewer.add_image(images["photons"], name="photons")
    for title in "Adaptive rank order", "Auto denoise":
        widget = viewer.window.add_plugin_dock_widget("napari-edgewise", title)[1]
        widget.image.value, widget.strength.value, widget.edges.value = layer, 1.2, True
        widget.apply.native.click()
        while widget.runner.busy:
            QApplication.processEvents(), time.sleep(0.01)
        layer = widget.result.value
    for widget.freeze.value, name in (False, "recipe.json"), (True, "frozen-recipe.json"):
        QFileDialog.getSaveFileName = lambda *_, path=folder / name: (str(path), "")
        widget.save_layer_recipe.native.click()
    made = viewer.layers[1:]
    write_json(folder / "layers.json", {layer.name: layer.metadata for layer in made})
    np.savez_compressed(folder / "layers.npz", **{layer.name: layer.data for layer in made})
    viewer.close()


def write_json(path, entries):
    """One entry to a line."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    (release := Path(sys.argv[1])).mkdir(parents=True)
    write_json(release / "surface.json", surface.describe())
    for record in record_results, record_files, record_layers:
        record(release, inputs())
