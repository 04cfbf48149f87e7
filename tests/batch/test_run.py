import signal
import subprocess
import sys

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from distributed import LocalCluster
from scenes import assert_alike, bytes_image, noisy

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import recipe

VOLUME = noisy((6, 30, 34)).astype(np.uint16)


def imagej(path):
    metadata = {"axes": "ZYX", "spacing": 1.0, "unit": "um"}
    tifffile.imwrite(path, VOLUME, imagej=True, resolution=(2, 2), metadata=metadata, byteorder=">")


def ome(path):
    sizes = {
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 0.5,
        "PhysicalSizeZ": 1000,
        "PhysicalSizeZUnit": "nm",
    }
    tifffile.imwrite(path, VOLUME, ome=True, compression="lzw", metadata={"axes": "ZYX", **sizes})


def nifti(path):
    image = nibabel.Nifti1Image(VOLUME.T, np.diag([0.5, -0.5, 1, 1]))
    image.header.set_xyzt_units("micron")
    nibabel.save(image, path)


def ome_zarr(path):
    group = zarr.open_group(path, mode="w")
    group.create_array("s0", shape=VOLUME.shape, dtype="u2", chunks=(2, 16, 16))[...] = VOLUME
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1, 0.5, 0.5]}]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}


@pytest.mark.parametrize("target", [None, "tiff", "zarr", "nifti"])
@pytest.mark.parametrize(
    ("name", "write"),
    [("é b.TIF", imagej), ("a.ome.tif", ome), ("a.NII.GZ", nifti), ("a.zarr", ome_zarr)],
)
def test_pixels_axes_calibration_and_recipe_are_kept(tmp_path, run, outputs, name, write, target):
    write(tmp_path / name)
    assert (
        run(
            "lee",
            tmp_path / name,
            "--volume",
            "--sigma",
            9,
            *(["--format", target] if target else []),
        )
        == 0
    )
    (path,) = outputs()
    result = files.read(path)
    assert target or result.axes == files.read(tmp_path / name).axes
    assert [result.size_in_metres(axis) for axis in "ZYX"] == pytest.approx([1e-6, 5e-7, 5e-7])
    expected = ew.lee(VOLUME, sigma=9, axes=(0, 1, 2), spacing=(2, 1, 1))
    assert_alike(np.transpose(result.data[...], [result.axes.index(a) for a in "ZYX"]), expected)
    assert recipe.from_data(files.read_record(path)["recipe"])[0].params == {"sigma": 9}


def test_time_and_channels_stay_apart_in_a_large_tiff(tmp_path, run, outputs, monkeypatch):
    monkeypatch.setattr(files, "LAZY_BYTES", 0)
    stack = noisy((3, 2, 40, 44)).astype(np.float32)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    assert run("lee", tmp_path / "a.tif", "--volume") == 0
    assert_alike(tifffile.imread(outputs()[0]), ew.lee(stack, channel_axis=1))


@pytest.mark.parametrize(("dtype", "name"), [("u1", "a.PNG"), ("u2", "a.png"), ("u1", "a.tif")])
def test_colour_keeps_its_depth_and_alpha(tmp_path, run, outputs, dtype, name):
    rgba = np.stack([bytes_image(seed=seed) for seed in range(4)], -1).astype(dtype) * (
        257 if dtype == "u2" else 1
    )
    if name.endswith("tif"):
        tifffile.imwrite(tmp_path / name, rgba, photometric="rgb")
    else:
        (tmp_path / name).write_bytes(imagecodecs.png_encode(rgba))
    assert run("lee", tmp_path / name) == 0
    assert_alike(
        files.read(outputs()[0]).data, ew.lee(rgba, channel_axis=2, keep_alpha=True), 0.501
    )


def test_a_chain_ends_in_edges_with_a_pyramid(tmp_path, run, outputs):
    image = noisy((60, 1100))
    tifffile.imwrite(tmp_path / "a.tif", image)
    recipe.save([recipe.Step("lee"), recipe.Step("deriche_edges")], tmp_path / "r.json")
    assert run(tmp_path / "r.json", tmp_path / "a.tif", "--format", "zarr") == 0
    group = zarr.open(outputs()[0], mode="r")
    edges = ew.deriche_edges(ew.lee(image), noise=ew.estimate_noise(image))
    assert np.array_equal(group["0"][...], 255 * edges)
    assert group["1"].shape == (30, 550)


def test_nothing_is_lost(tmp_path, run, outputs, capsys):
    sources = [tmp_path / folder / "a.tif" for folder in ("x", "y", "out")]
    for seed, path in enumerate(sources):
        path.parent.mkdir()
        tifffile.imwrite(path, bytes_image(seed=seed))
    (tmp_path / "out/a_edgewise.tif").write_text("someone's notes")
    (tmp_path / "x/0 broken.tif").write_text("not an image")
    words = "lee", tmp_path / "x", *sources[1:], "--sigma", 9
    assert run(*words) == 1
    assert "0 broken.tif" in capsys.readouterr().err
    assert (tmp_path / "out/a_edgewise.tif").read_text() == "someone's notes"
    assert np.array_equal(tifffile.imread(sources[2]), bytes_image(seed=2))
    assert len(outputs()) == 5
    run(*words)
    assert "0 written, 3 skipped, 1 failed" in capsys.readouterr().out
    tifffile.imwrite(sources[1], bytes_image(seed=7))
    run(*words)
    assert "1 written, 2 skipped" in capsys.readouterr().out
    run(*words[:-1], 10)
    assert "3 written, 0 skipped" in capsys.readouterr().out and len(outputs()) == 5


_DIE_WHILE_WRITING = """
import os, signal, sys
from napari_edgewise._cli import main
from napari_edgewise.files import staging
move, calls = staging.put_in_place, []
def dying(*arguments):
    calls.append(1)
    move(*arguments) if len(calls) < 2 else os.kill(os.getpid(), signal.SIGKILL)
staging.put_in_place = dying
main(sys.argv[1:])
"""


@pytest.mark.parametrize("target", ["tiff", "zarr"])
def test_a_killed_batch_leaves_no_broken_output(tmp_path, run, outputs, capsys, target):
    for name in "abc":
        imagej(tmp_path / f"{name}.tif")
    words = ["lee", tmp_path, "--format", target]
    killed = subprocess.run(
        [sys.executable, "-c", _DIE_WHILE_WRITING, "run", *words, "-o", tmp_path / "out"]
    )
    assert killed.returncode == -signal.SIGKILL
    assert [path.name[0] for path in outputs()] == [".", "a"]
    assert run(*words) == 0 and "2 written, 1 skipped" in capsys.readouterr().out
    assert [path.name[0] for path in outputs()] == ["a", "b", "c"]


def test_on_a_scheduler(tmp_path, run, outputs):
    imagej(tmp_path / "a.tif")
    ome_zarr(tmp_path / "b.zarr")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(local_directory=tmp_path / "work", **options) as cluster:
        assert run("lee", tmp_path, "--scheduler", cluster.scheduler_address) == 0
    assert len(outputs()) == 2
    for path in outputs():
        assert_alike(files.read(path).data[...], ew.lee(VOLUME))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["blur"], "blur"),
        (["lee", "--sigma", "-1"], "sigma"),
        (["kuan_restore", "--psf", "gaussian:x"], "sigma"),
    ],
)
def test_bad_options_stop_before_any_file(tmp_path, run, capsys, words, cause):
    assert run(*words, tmp_path / "a.tif") == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_it_says_what_it_left_alone(tmp_path, run, capsys):
    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(folder / "flat.tif", np.full((40, 40), 7, np.uint8))
    others = ["a.txt", "b.avi", "more"]
    (folder / "a.txt").touch(), (folder / "b.avi").touch(), (folder / "more").mkdir()
    assert run("denoise", folder) == 0
    said = capsys.readouterr().out
    assert "no measurable noise" in said and all(f"{folder / name} (" in said for name in others)


def test_time_axis_lets_frames_help_where_a_file_has_them(run, outputs, tmp_path, capsys):
    frames = noisy((6, 40, 40)).astype(np.float32)
    tifffile.imwrite(tmp_path / "a.tif", frames, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite(tmp_path / "b.tif", frames, imagej=True, metadata={"axes": "ZYX"})
    assert run("denoise", tmp_path / "a.tif", tmp_path / "b.tif", "--time-axis", "auto") == 0
    movie, stack = (tifffile.imread(path) for path in outputs() if path.suffix == ".tif")
    assert_alike(movie, ew.denoise(frames, time_axis=0))
    assert_alike(stack, ew.denoise(frames))
    assert "names no time axis" in capsys.readouterr().out
    assert run("denoise", tmp_path / "b.tif", "--time-axis", "0", to="named.tif") == 0
    assert_alike(tifffile.imread(tmp_path / "named.tif"), movie)
    with pytest.raises(ValueError, match="Unknown key 'time_axis'"):
        recipe.Step("lee", {"time_axis": 0})
