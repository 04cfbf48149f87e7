"""Scales and layouts in the TIFFs of instrument makers, and what is only a print resolution."""

import json
import struct

import numpy as np
import pytest
import tifffile
from makers import through, values
from PIL import Image

from napari_edgewise import files

STACK = values(12, 20, 24)
PLANE = STACK[0].astype("u1")


def micrometres(picture):
    return {a: 1e6 * picture.size_in_metres(a) for a in "ZYX" if a in picture.sizes}


def written(path, data=PLANE, **options):
    tifffile.imwrite(path, data, **{"metadata": None, "photometric": "minisblack"} | options)
    return files.read(path)


def append(path, data):
    """Add bytes at the end of a file, and return their offset."""
    with path.open("ab") as file:
        file.write(data)
        return file.tell() - len(data)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif"])
@pytest.mark.parametrize("dpi", [64, 72, 96, 110, 300, 2400])
def test_dots_per_inch_are_no_pixel_size(tmp_path, name, dpi):
    Image.fromarray(PLANE).save(tmp_path / name, dpi=(dpi, dpi))
    through(picture := files.read(tmp_path / name), tmp_path / "b.ome.tif")
    assert not picture.sizes and "PhysicalSize" not in tifffile.tiffcomment(tmp_path / "b.ome.tif")


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"resolution": (50800, 50800), "resolutionunit": "inch"}, 0.5),
        ({"resolution": (500, 500), "resolutionunit": "centimeter"}, 20),
        ({"resolution": (28.35, 28.35), "resolutionunit": "centimeter"}, None),
        ({"resolution": (72, 72), "resolutionunit": "none"}, None),
        ({"resolution": (300, 300), "imagej": True, "metadata": {"unit": "inch"}}, None),
        ({"resolution": (254, 254), "imagej": True, "metadata": {"unit": "inch"}}, 100),
        ({"ome": True, "metadata": {"PhysicalSizeX": 352.7778, "PhysicalSizeY": 352.7778}}, None),
        ({"ome": True, "metadata": {"PhysicalSizeX": 350, "PhysicalSizeY": 350}}, 350),
    ],
)
def test_a_calibration_is_told_from_a_print_resolution(tmp_path, options, size):
    picture = written(tmp_path / "a.tif", **options)
    assert micrometres(picture) == pytest.approx({"Y": size, "X": size} if size else {})


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_our_own_coarse_pixels_come_back(tmp_path, name):
    sizes, units = {"Y": 0.5, "X": 25.4 / 72}, dict.fromkeys("YX", "mm")
    again, _ = through(files.Picture(PLANE, "YX", sizes, units), tmp_path / name)
    assert (again.sizes, again.units) == (sizes, units)


def metaseries(state="on", z=0):
    properties = [
        ("spatial-calibration-state", "bool", state), ("spatial-calibration-x", "float", 0.65),
        ("spatial-calibration-y", "float", 0.65), ("spatial-calibration-units", "string", "um"),
        ("_IllumSetting_", "string", "DAPI"), ("z-position", "float", z),
    ]  # fmt: skip
    lines = "".join('<prop id="{}" type="{}" value="{}"/>'.format(*each) for each in properties)
    return {
        "description": f"<MetaData><PlaneInfo>{lines}</PlaneInfo></MetaData>",
        "software": "MetaSeries",
    }


def text_tag(code, text):
    return {"extratags": [(code, "s", 0, text.encode("latin-1"), True)]}


@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("a.tif", text_tag(34682, "[Scan]\r\nPixelWidth=3.5e-006\r\nPixelHeight=3.5e-006"), 3.5),
        ("a.tif", text_tag(34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 1.5 µm"), 1.5),
        ("a.tif", text_tag(34118, "0\r\nAP_PIXEL_SIZE\r\nPixel Size = 3 nm\r\n"
                           "DP_IMAGE_STORE\r\nStore resolution = 24 * 20"), 0.128),
        ("a.tif", metaseries(), 0.65),
        ("a.tif", metaseries("off"), None),
        ("a.svs", {"description": "Aperio Image Library v1\n24x20|AppMag = 20|MPP = 0.499"}, 0.499),
    ],
)  # fmt: skip
def test_the_makers_pixel_size_beats_dots_per_inch(tmp_path, name, options, size):
    picture = written(tmp_path / name, resolution=(96, 96), **options)
    assert micrometres(picture) == pytest.approx({"Y": size, "X": size} if size else {})
    assert not picture.remarks


def test_a_metamorph_series_of_slices(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for z in range(3):
            tiff.write(STACK[z], metadata=None, **metaseries(z=10 - 2 * z))
    picture = files.read(tmp_path / "a.tif")
    assert (picture.axes, picture.sizes["Z"], picture.channel(0).name) == ("ZYX", 2, "DAPI")


def test_olympus_sis(tmp_path):
    path = tmp_path / "a.tif"
    head = struct.pack("<4s6xhhhhh6x32sH", b"SIS0", 0, 0, 1, 0, 120, b"", 1)
    for _ in range(2):  # the second time, the end of the file is known
        end = path.stat().st_size if path.exists() else 0
        tag = head + struct.pack("<hhI", 1, 1, end)
        tifffile.imwrite(path, PLANE, metadata=None, extratags=[(33560, "B", 68, tag, True)])
    append(path, struct.pack("<10xhdd8xd2x34s32s", -9, 250, 500, 40, b"", b""))
    assert micrometres(files.read(path)) == pytest.approx({"X": 0.25, "Y": 0.5})


def test_a_metamorph_stack(tmp_path):
    path, end = tmp_path / "a.stk", 0
    for _ in range(2):
        places = end + 2 * STACK[0].nbytes + np.array([0, 8, 16])
        first = [3, 1, 4, places[0], 5, places[1], 6, places[2]]
        second = [1, 2, 2459000, 0, 2459000, 0] * 3
        tags = [(33628, "I", 8, first, True), (33629, "2I", 9, second, True)]
        tifffile.imwrite(path, STACK[0], metadata=None, extratags=tags)
        end = path.stat().st_size
    append(path, STACK[1:3].tobytes() + struct.pack("<5I3s", 1, 4, 1, 4, 3, b"um"))
    whole = path.read_bytes()  # MetaMorph counts entries and planes, not values
    for code, kind, count, wanted in (33628, 4, 8, 4), (33629, 5, 9, 3):
        whole = whole.replace(*(struct.pack("<HHI", code, kind, n) for n in (count, wanted)))
    path.write_bytes(whole)
    picture = files.read(path)
    assert picture.axes == "ZYX" and np.array_equal(picture.data, STACK[:3])
    assert micrometres(picture) == pytest.approx({"Z": 0.5, "Y": 0.25, "X": 0.25})


def test_zeiss_lsm(tmp_path):
    data, path = STACK.reshape(2, 2, 3, 20, 24), tmp_path / "a.lsm"
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    known = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "ScanType": 6}
    known |= {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 1e-6, "TimeIntervall": 5}
    names = (f"Dimension{name}" for name in ("Time", "Z", "Channels", "Y", "X"))
    for key, value in (known | dict(zip(names, data.shape, strict=True))).items():
        info[key] = value
    for _ in range(2):
        info["OffsetChannelColors"] = path.stat().st_size if path.exists() else 0
        tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
        options = {"metadata": None, "photometric": "minisblack", "planarconfig": "separate"}
        with tifffile.TiffWriter(path) as tiff:
            for plane in data.reshape(4, 3, 20, 24):
                tiff.write(plane, extratags=tags, **options)
                tiff.write(plane[:, ::4, ::4], subfiletype=1, **options)
    colours = bytes([0, 255, 0, 0, 255, 0, 0, 0, 0, 0, 255, 0])
    colours += b"".join(b"\4\0\0\0Ch%d\0" % number for number in (1, 2, 3))
    append(path, struct.pack("<6I", 60, 3, 3, 24, 36, 0) + colours)
    (picture,) = files.scenes(path)
    assert picture.axes == "TZCYX" and np.array_equal(picture.data, data)
    assert picture.sizes == pytest.approx({"T": 5, "Z": 1, "Y": 0.2, "X": 0.2})
    assert (picture.channel(1).name, picture.channel(1).colour) == ("Ch2", [255, 0, 0])


def test_akoya_channel_names(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.qptiff") as tiff:
        for plane, name in zip(STACK, ("DAPI", "Cy5"), strict=False):
            xml = f"<Description><Name>{name}</Name><Color>0,0,255</Color></Description>"
            tiff.write(plane, description=xml, software="PerkinElmer-QPI", metadata=None)
    assert [each.name for each in files.read(tmp_path / "a.qptiff").channels] == ["DAPI", "Cy5"]


def test_a_sparse_ndtiff_grid(tmp_path):
    """Micro-Manager keeps its summary straight after the TIFF's header."""
    summary = json.dumps({"PixelSize_um": 0.325, "z-step_um": -1.5}).encode().ljust(64)
    path = tmp_path / "a_NDTiffStack.tif"
    with path.open("wb") as file, tifffile.TiffWriter(file) as tiff:
        file.write(struct.pack("<5I", 483729, 3, 0, 2355492, len(summary)) + summary)
        for plane in STACK[:4]:
            tiff.write(plane, metadata=None, **text_tag(51123, '{"Exposure": 10}'))
    places = [("GFP", 0), ("GFP", 1), ("GFP", 2), ("BF", 1)]
    with tifffile.TiffFile(path) as tiff, (tmp_path / "NDTiff.index").open("wb") as index:
        for page, (channel, z) in zip(tiff.pages, places, strict=True):
            for text in json.dumps({"channel": channel, "z": z}), path.name:
                index.write(struct.pack("<I", len(text)) + text.encode())
            index.write(struct.pack("<8I", page.dataoffsets[0], 24, 20, 1, 0, 0, 0, 0))
    picture = files.read(path).sorted_as("CZYX")
    assert np.array_equal(picture.data, [STACK[:3], [0 * STACK[0], STACK[3], 0 * STACK[0]]])
    assert micrometres(picture) == pytest.approx({"Z": 1.5, "Y": 0.325, "X": 0.325})
    assert [each.name for each in picture.channels] == ["GFP", "BF"]
    assert "2 of its 6 planes" in picture.remarks[0]


@pytest.mark.parametrize(
    ("settings", "lengths", "sizes"),
    [
        ("hStackManager.framesPerSlice = 1", {"T": 6}, {"T": 0.1}),
        ("hScan2D.logAverageFactor = 4", {"T": 6}, {"T": 0.4}),
        ("hStackManager.enable = false;;hStackManager.numSlices = 3", {"T": 6}, {"T": 0.1}),
        ("hStackManager.numSlices = 3;;hStackManager.framesPerSlice = 2", {"Z": 3, "T": 2},
         {"T": 0.1, "Z": 5}),
        ("hStackManager.numSlices = 2;;hFastZ.enable = true;;hFastZ.numFramesPerVolume = 3",
         {"T": 2, "Z": 3}, {"T": 0.3, "Z": 5}),
        ("hStackManager.numSlices = 4", {"Q": 6}, {}),
    ],
)  # fmt: skip
def test_scanimage(tmp_path, settings, lengths, sizes):
    lines = [
        "hChannels.channelSave = [1;3]", "hChannels.channelName = {'green' 'blue' 'red'}",
        "hRoiManager.scanFramePeriod = 0.1", "hStackManager.stackZStepSize = 5",
        "hRoiManager.imagingFovUm = [-6 -10;6 -10;6 10;-6 10]", *settings.split(";;"),
    ]  # fmt: skip
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for plane in STACK:
            tiff.write(plane, metadata=None, software="\n".join(f"SI.{each}" for each in lines))
    picture = files.read(tmp_path / "a.tif")
    assert picture.axes == "".join(lengths) + "CYX"
    assert np.array_equal(picture.data, STACK.reshape(*lengths.values(), 2, 20, 24))
    assert picture.sizes == pytest.approx(sizes | {"Y": 1, "X": 0.5})
    assert [each.name for each in picture.channels] == ["green", "red"]


@pytest.mark.parametrize("count", [1, 5])
def test_a_stale_imagej_count_is_no_cut_file(tmp_path, count):
    text = "ImageJ=1.47\nimages=3500\nslices=3500\nunit=um"
    picture = written(tmp_path / "a.tif", STACK[:count], description=text, resolution=(2, 2))
    assert np.array_equal(picture.data, STACK[:count].squeeze()) and picture.sizes["X"] == 0.5
    assert f"holds {count}" in picture.remarks[0]


def test_without_a_photometric_tag_zero_is_black(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", PLANE)
    path.write_bytes(path.read_bytes().replace(b"\x06\x01\x03\0", b"\x07\x01\x03\0", 1))
    picture = files.read(path)
    assert np.array_equal(picture.data, PLANE) and not picture.inverted


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
@pytest.mark.parametrize("is_mask", [True, False])
def test_a_palette_of_labels_keeps_its_ids(tmp_path, name, is_mask):
    indices = np.kron(PLANE, np.ones((8, 8), "u1")) if is_mask else PLANE
    image = Image.fromarray(indices)
    image.putpalette((table := values(256, 3, dtype="u1", seed=1)).tobytes())
    image.save(tmp_path / name)
    picture = files.read(tmp_path / name)
    assert picture.labels == is_mask
    assert np.array_equal(picture.data, indices if is_mask else table[indices])


@pytest.mark.parametrize("suffix", [".btf", ".tf8", ".ome.btf", ".ndpi", ".svs", ".LSM"])
def test_other_suffixes_are_read_but_never_written(tmp_path, suffix):
    picture = written(tmp_path / f"a{suffix}", bigtiff=True)
    assert np.array_equal(picture.data, PLANE) and files.stem_of(tmp_path / f"a{suffix}") == "a"
    with pytest.raises(ValueError, match="no format that is written"):
        through(picture, tmp_path / f"b{suffix}")
