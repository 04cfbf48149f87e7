"""The plugin as a user gets it, outside the checkout."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
_USE_IT = """
import sys, napari, napari_edgewise
from qtpy.QtWidgets import QApplication
assert napari_edgewise.__file__.startswith(sys.argv[1])
viewer = napari.Viewer(show=False)
viewer.open_sample("napari-edgewise", "ramps")
widget = viewer.window.add_plugin_dock_widget("napari-edgewise", "Kuan")[1]
widget.apply.native.click()
while widget.runner.busy:
    QApplication.processEvents()
assert viewer.layers["Kuan (ramps)"].metadata["edgewise"]["role"] == "filtered"
viewer.close()
"""


def test_a_wheel_is_found_by_napari_and_filters(python, tmp_path):
    if not (uv := shutil.which("uv")):
        pytest.skip("needs uv, which scripts/test installs")
    subprocess.run([uv, "build", "--quiet", "--out-dir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    subprocess.run(
        [uv, "pip", "install", "--quiet", "--no-deps", "--target", site, wheel], check=True
    )
    assert (site / "napari_edgewise/napari.yaml").is_file()
    python("-c", _USE_IT, str(site), cwd=tmp_path, PYTHONPATH=str(site))
