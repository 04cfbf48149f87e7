"""Store what the installed release offers and writes: ``python record.py FOLDER``.

Run it once for each release, with that release installed and tests/ on PYTHONPATH. Never edit what
it wrote.
"""

import json
import sys
import time
from pathlib import Path

import faults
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
# Inputs that bring out the remaining stored keys: the filters to run on each, and their keywords.
SMOOTHERS = ["denoise", "adaptive_lee"]
RESTORING = ["kuan_restore"]
ODD_CASES = {
    "repeated": (SMOOTHERS, {}),
    "interpolated": (SMOOTHERS, {}),
    "uneven": ([*SMOOTHERS, "learned_denoise"], {}),
    "levelled": (SMOOTHERS, {}),
    "registered": (["denoise", "collaborative_wiener"], {}),
    "striped": (["denoise"], {}),
    "rippled": (["denoise"], {}),
    "clumped": (["denoise", "rank_order"], {}),
    "salted": (["denoise"], {}),
    "padded": (SMOOTHERS, {}),
    "magnitude": (["denoise"], {"rician": True}),
    "skewed": (["denoise"], {}),
    "movie": (["denoise"], {"time_axis": 0}),
    "speckled": ([*RESTORING, "kuan", "denoise"], {}),
    "beads": (RESTORING, {"psf": ew.gaussian_psf(1.5)}),
    "sharper": (RESTORING, {"psf": ew.gaussian_psf(3.0), "psf_scale": 0.5}),
    "subtracted": (RESTORING, {"psf": ew.gaussian_psf(1.5)}),
    "stack": (RESTORING, {"psf": ew.gaussian_psf((1.5, 1, 1)), "axes": (0, 1, 2)}),
    "mirrored": (RESTORING, {"psf": ew.gaussian_psf(1.5), "border": "mirrored"}),
    "scattered": (RESTORING, {"psf": ew.gaussian_psf(1.5), "ground": 0.25}),
}


def odd_inputs():
    random, small = np.random.default_rng(2), (64, 64)
    noisy, truth = faults.plain(0, small)
    points = np.zeros((72, 72))
    points[tuple(random.integers(4, 68, (2, 25)))] = 3000
    beads = ndimage.gaussian_filter(points, 1.5)
    hot, salt = random.poisson(beads + 20), random.random(small)
    hot[10, 50] = hot[40, 7] = 900
    stack = ndimage.gaussian_filter(3e4 * (random.random((10, 32, 32)) < 0.002), (1.5, 1, 1))
    images = {
        "repeated": faults.zoomed(0, 2.5, 0, 100)[0],
        "interpolated": faults.zoomed(0, 3, 3, 144)[0],
        "uneven": faults.varying_by_place(0, (128, 128))[0],
        "levelled": faults.levelled(0, 4)[0][:, :64, :64],
        "registered": faults.registered(0, 4)[0][:, :96, :96],
        "striped": faults.striped(0, size=15, shape=(96, 96))[0] + random.normal(0, 15, (96, 1)),
        "rippled": faults.rippled(1, 25, (128, 128))[0],
        "clumped": faults.hot_clumps(0)[0][:96, :96],
        "salted": np.where(salt < 0.05, 0, np.where(salt > 0.95, 400, noisy)),
        "padded": np.pad(noisy, ((0, 20), (20, 0))),
        "magnitude": faults.rician(0)[0][:64, :64],
        "skewed": truth + 25 * np.log(random.gamma(2, 0.5, small)),
        "movie": [np.roll(truth, t, 1) + faults.white(t + 1, small) for t in range(6)]
        + faults.white(9, small, 12),
        "speckled": faults.single_look(0)[0][:128, :128],
        "beads": hot,
        "sharper": random.poisson(4 * beads + 20),
        "subtracted": random.normal(np.pad(beads, (0, 56)), 8),
        "stack": random.poisson(stack + 10),
        "mirrored": random.poisson(beads + 20),
        "scattered": random.normal(beads + 0.25, 8),
    }
    return {kind: np.round(image).astype(np.int16) for kind, image in images.items()}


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
    images, blur = images | odd_inputs(), {"psf": ew.gaussian_psf(0.6)}
    cases = [
        (name, kind, layout | (blur if name in RESTORING else {}))
        for name in surface.FILTERS
        for kind, layout in LAYOUTS.items()
    ]
    cases += [(name, kind, given) for kind, (names, given) in ODD_CASES.items() for name in names]
    for name, kind, keywords in cases:
        result = getattr(ew, name)(images[kind], full_output=True, **keywords)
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
