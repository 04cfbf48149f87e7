import pickle
from dataclasses import replace

import numpy as np
import ome_types
import pytest
import tifffile
from makers import ome_set, through, values
from PIL import Image, ImageOps

from napari_edgewise import files

STACK = values(6, 40, 48)
LAYOUTS = {
    "plain": {"metadata": None},
    "shaped": {},
    "packed": {"metadata": None, "compression": "lzw", "predictor": True, "rowsperstrip": 7},
    "tiled": {"ome": True, "tile": (16, 32), "compression": "zlib"},
    "imagej": {"imagej": True, "byteorder": ">", "metadata": {"axes": "ZYX"}},
    "imagej with one header": {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
    "ome": {"ome": True},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_cut_file_is_refused_or_whole(tmp_path, layout):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, **LAYOUTS[layout])
    whole, refused = path.read_bytes(), 0
    for length in np.linspace(0, len(whole) - 1, 25).astype(int):
        path.write_bytes(whole[:length])
        try:
            assert np.array_equal(files.read(path).data, STACK)
        except ValueError:
            refused += 1
    assert refused >= 20


@pytest.mark.parametrize(("claim", "cause"), [(10, "6 of its 10 planes"), (10**9, "limit")])
def test_planes_that_are_only_claimed(tmp_path, claim, cause):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", STACK, metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="6"', f'SizeT="{claim}"'))
    with pytest.raises(ValueError, match=cause):
        files.read(path)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        *((STACK, options) for options in LAYOUTS.values()),
        (values(2, 40, 48, 3), {"photometric": "rgb", "tile": (16, 16)}),
        (values(2, 3, 40, 48), {"photometric": "rgb", "planarconfig": 2, "compression": "zlib"}),
        (STACK, {"volumetric": True, "tile": (4, 16, 16)}),
    ],
)
def test_a_large_file_is_read_in_parts_on_any_worker(tmp_path, monkeypatch, data, options):
    monkeypatch.setattr(files, "LAZY_BYTES", 0)
    tifffile.imwrite(tmp_path / "a.tif", data, **options)
    lazy = files.read(tmp_path / "a.tif").data
    assert not isinstance(lazy, np.ndarray)
    for key in np.s_[...], np.s_[1, 1:35, 2:], np.s_[1:, ::2, 17:18]:
        assert np.array_equal(lazy[key], data[key])
        lazy = pickle.loads(pickle.dumps(lazy))


@pytest.mark.parametrize("companion", [None, "z0.ome.tif", "set.companion.ome"])
def test_any_member_opens_its_set(tmp_path, companion):
    ome_set(tmp_path, STACK, companion)
    picture = files.read(tmp_path / "z3.ome.tif")
    assert np.array_equal(picture.data, STACK) and picture.sizes["Z"] == 3
    (tmp_path / "z4.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"z4\.ome\.tif is missing"):
        files.read(tmp_path / "z3.ome.tif")


def test_planes_appended_one_by_one_are_a_stack(tmp_path):
    for plane in STACK:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    assert np.array_equal(files.read(tmp_path / "a.tif").data, STACK)


@pytest.mark.parametrize(
    ("curve", "true"),
    [
        ({"cf": 0, "c0": -32768, "c1": 1}, STACK - 32768.0),
        ({"cf": 1, "c0": 1, "c1": 0.5, "c2": 0.25}, 1 + STACK / 2 + STACK**2.0 / 4),
    ],
)
def test_imagej_calibrates_values(tmp_path, curve, true):
    metadata = {"axes": "ZYX", "vunit": "HU", **curve}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, metadata=metadata)
    again, _ = through(files.read(tmp_path / "a.tif"), tmp_path / "b.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), true) and again.value_unit == "HU"


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "LA", "RGBA"])
def test_colours_look_the_same_to_pillow(tmp_path, mode):
    image = Image.fromarray(values(40, 48, 4, dtype="u1"))
    image = image.convert(mode) if "A" in mode else image.convert("RGB").convert(mode)
    image.save(tmp_path / "a.tif")
    through(files.read(tmp_path / "a.tif"), tmp_path / "b.tif")
    with Image.open(tmp_path / "b.tif") as written:
        assert written.mode != "P"
        assert np.abs(np.int16(written.convert("RGBA")) - image.convert("RGBA")).max() <= 2


@pytest.mark.parametrize("name", ["a.tif", "a.jpg"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_it_is_turned_upright(tmp_path, name, orientation):
    image = Image.fromarray(np.kron(values(2, 3, dtype="u1"), np.ones((16, 16), "u1")))
    image.getexif()[274] = orientation
    tag = (
        {"exif": image.getexif(), "quality": 99}
        if "j" in name
        else {"tiffinfo": {274: orientation}}
    )
    image.save(tmp_path / name, dpi=(100, 200), **tag)
    picture = files.read(tmp_path / name)
    assert np.abs(np.int16(picture.data) - ImageOps.exif_transpose(image)).max() <= 2
    assert picture.sizes["X"] / picture.sizes["Y"] == pytest.approx(0.5 if orientation > 4 else 2)


def test_white_stays_zero_and_a_colour_map_stays_one(tmp_path):
    plane, ramp = values(40, 48, dtype="u1"), np.arange(256, dtype="u2") * 256
    tifffile.imwrite(tmp_path / "a.tif", plane, photometric="miniswhite")
    through(files.read(tmp_path / "a.tif"), tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.pages.first.photometric == 0 and np.array_equal(tiff.asarray(), plane)
    table = np.stack([ramp, ramp[::-1], ramp * 0])
    tifffile.imwrite(tmp_path / "a.tif", plane, imagej=True, colormap=table)
    through(files.read(tmp_path / "a.tif"), tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert np.array_equal(tiff.pages.first.colormap, table)
        assert np.array_equal(tiff.asarray(), plane)


@pytest.mark.parametrize("unit", [b"\xb5m", b"\\u00B5m", b"um", b"microns", "µm".encode()])
def test_micrometres_however_spelt(tmp_path, unit):
    text = b"ImageJ=1.43u\nunit=" + unit
    tifffile.imwrite(
        tmp_path / "a.tif", STACK[0], description=text, metadata=None, resolution=(4, 4)
    )
    again, _ = through(files.read(tmp_path / "a.tif"), tmp_path / "b.tif")
    assert again.size_in_metres("X") == 0.25e-6


def test_ome_metadata_is_kept_and_valid(tmp_path):
    names, times = ["007", "1.10 & <é>"], [0.0, 0.1, 5.0, 5.1, 10.0, 10.1]
    channels = {"Name": names, "Color": [65535, -16776961], "EmissionWavelength": [450.0, 600.0]}
    metadata = {"axes": "TCYX", "Channel": channels, "Plane": {"DeltaT": times}}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK.reshape(3, 2, 40, 48), metadata=metadata)
    picture = files.read(tmp_path / "a.ome.tif")
    optics = {"na": 1.4, "refractive_index": 1.5, "modality": "confocal"}
    picture = replace(picture, channels=tuple(replace(c, **optics) for c in picture.channels))
    by_zarr, remarks = through(picture, tmp_path / "a.zarr")
    assert "wavelengths" in remarks and "plane times" in remarks
    again, remarks = through(by_zarr, tmp_path / "b.ome.tif")
    assert again.channels[1].optics == optics | {"wavelength": 0.6}
    ome = ome_types.from_tiff(tmp_path / "b.ome.tif", validate=True)
    pixels = ome.images[0].pixels
    assert [(c.name, c.color.as_named(), c.emission_wavelength) for c in pixels.channels] == [
        (names[0], "blue", 450),
        (names[1], "red", 600),
    ]
    assert [plane.delta_t for plane in pixels.planes] == times
    assert ome.instruments[0].objectives[0].lens_na == 1.4


@pytest.mark.parametrize("shape", [(3, 600, 700), (3, 20, 8300)])
def test_it_is_compressed_without_loss(tmp_path, shape):
    data = values(*shape, top=9, dtype="f4")
    through(files.Picture(data, "ZYX"), path := tmp_path / "a.ome.tif")
    assert np.array_equal(tifffile.imread(path), data) and path.stat().st_size < data.nbytes / 3
