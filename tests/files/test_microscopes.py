import struct
import sys

import numpy as np
import pytest
from makers import values
from pylibCZIrw import czi

from napari_edgewise import files
from napari_edgewise.files import microscopes


def test_czi_scenes_and_calibration(tmp_path):
    data = values(2, 2, 3, 20, 24)
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for scene, c, z in np.ndindex(data.shape[:3]):
            file.write(data[scene, c, z], (100 * scene, 0), {"C": c, "Z": z}, scene=scene)
        names = {0: "007", 1: "GFP"}
        file.write_metadata(channel_names=names, scale_x=2e-7, scale_y=2e-7, scale_z=1e-6)
    for picture, expected in zip(files.scenes(path), data, strict=True):
        assert picture.axes == "CZYX" and np.array_equal(picture.data, expected)
        assert [picture.size_in_metres(a) for a in "ZX"] == pytest.approx([1e-6, 2e-7])
        assert [channel.name for channel in picture.channels] == ["007", "GFP"]


def test_czi_colours_come_red_first(tmp_path):
    rgb = values(20, 24, 3, dtype="u1")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.ascontiguousarray(rgb[..., ::-1]))
    picture = files.read(tmp_path / "a.czi")
    assert picture.rgb and np.array_equal(picture.data, rgb)


def lif(path, data, plane):
    """Two channels over time, with pixels of 0.5 µm. ``plane`` is Leica's number of the rows."""
    frames, _, rows, columns = data.shape
    sides = [(1, columns, 5e-7, "m", 1), (plane, rows, 5e-7, "m", columns)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" Origin="0" '
        f'Length="{step * (count - 1)}" Unit="{unit}" BitInc="0" BytesInc="{stride}"/>'
        for number, count, step, unit, stride in [*sides, (4, frames, 2, "s", data[0].size)]
    )
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" LUTName="{name}" Min="0" '
        f'Max="255" NameOfMeasuredQuantity="" Unit="" IsLUTInverted="0" '
        f'BitInc="0" BytesInc="{index * rows * columns}"/>'
        for index, name in enumerate(["Green", "Red"])
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Data><Experiment/></Data>'
        f'<Children><Element Name="scan"><Data><Image><ImageDescription><Channels>{channels}'
        f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{data.size}" MemoryBlockID="MemBlock_1"/><Children/></Element></Children>'
        "</Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 34, 0x2A, data.size, 0x2A, 10)
    path.write_bytes(head + block + "MemBlock_1".encode("utf-16-le") + data.tobytes())


@pytest.mark.parametrize(("number", "plane"), [(2, "YX"), (3, "ZX")])
def test_lif_scans_across_and_down(tmp_path, number, plane):
    lif(path := tmp_path / "a.lif", data := values(3, 2, 20, 24, dtype="u1"), number)
    picture = files.read(path)
    assert picture.plane == plane and np.array_equal(picture.data.squeeze(), data)
    assert picture.sizes == pytest.approx({"T": 2, plane[0]: 0.5, "X": 0.5})
    assert [channel.colour for channel in picture.channels] == [[0, 255, 0], [255, 0, 0]]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut short"):
        files.read(path)


def test_czi_scenes_that_bioio_cannot_be_told_of_are_not_dropped(tmp_path, monkeypatch):
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for scene in range(2):
            file.write(values(20, 24), (100 * scene, 0), scene=scene)
    assert len(files.scenes(path)) == 2
    monkeypatch.setitem(sys.modules, "bioio_czi.aicspylibczi_reader.reader", None)
    with pytest.raises(ValueError, match="Only 1 of its 2 scenes"):
        files.scenes(path)


PLUGIN = """
import numpy as np, xarray
from bioio_base import reader, types

class Reader(reader.Reader):
    scenes, physical_pixel_sizes = ("only",), types.PhysicalPixelSizes(2.0, 0.5, 0.5)
    def __init__(self, path): self.path = path
    def _is_supported_image(*_): return True
    def _read_immediate(self):
        return xarray.DataArray(np.load(self.path), dims=list("CZYX"), coords={"C": ["a", "b"]})
    def _read_delayed(self): return self._read_immediate().chunk()

class ReaderMetadata:
    get_supported_extensions = staticmethod(lambda: ["scope", ".txt"])
    get_reader = staticmethod(lambda: Reader)
"""


def test_any_installed_bioio_plugin_is_used(tmp_path, monkeypatch, request):
    (tmp_path / "bioio_scope.py").write_text(PLUGIN)
    (info := tmp_path / "bioio_scope-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: bioio-scope\nVersion: 1")
    (info / "entry_points.txt").write_text("[bioio.readers]\nbioio-scope = bioio_scope\nb = absent")
    monkeypatch.syspath_prepend(tmp_path)
    microscopes.installed_plugins.cache_clear()
    request.addfinalizer(microscopes.installed_plugins.cache_clear)
    with (tmp_path / "a.scope").open("wb") as file:
        np.save(file, data := values(2, 3, 20, 24))
    picture = files.read(tmp_path / "a.scope")
    assert picture.axes == "CZYX" and np.array_equal(picture.data, data)
    assert (picture.sizes["Z"], picture.channel(1).name) == (2, "b")
    assert files.format_of(tmp_path / "notes.txt") is None
