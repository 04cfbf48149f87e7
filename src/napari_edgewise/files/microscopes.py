"""Zeiss CZI, Nikon ND2, Leica LIF and any other format that an installed bioio plugin reads."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np
from PIL import ImageColor

from . import arrays, ome_xml, units
from .extras import optional
from .picture import Channel, Metadata, Picture, even_step, without_repeats

if TYPE_CHECKING:
    from bioio_base.reader import Reader
    from liffile import LifImageABC

_SIGNATURES = {
    ".czi": (b"ZISRAWFILE",),
    ".nd2": (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP"),
    ".lif": (b"p\0\0\0",),
}
# Bio-Formats claims these for the companion files of some formats.
_NOT_IMAGES = (".txt", ".csv", ".xml", ".html", ".htm", ".json", ".log", ".ini", ".cfg", ".zip")
_LETTERS = {a: a for a in "TCZYXS"} | {"M": "R", "λ": "E", "Λ": "E"}


@cache
def installed_plugins() -> dict[str, list[type["Reader"]]]:
    """The readers of the other bioio plugins, by suffix. A plugin that fails to load is skipped."""
    readers: dict[str, list[type[Reader]]] = {}
    for entry in entry_points(group="bioio.readers"):
        if f".{entry.name.removeprefix('bioio-')}" not in _SIGNATURES:  # slow, so loaded on use
            with suppress(Exception):
                metadata = entry.load().ReaderMetadata
                for suffix in metadata.get_supported_extensions():
                    key = f".{suffix.lower().lstrip('.')}"
                    readers.setdefault(key, []).append(metadata.get_reader())
    return {suffix: found for suffix, found in readers.items() if suffix not in _NOT_IMAGES}


def recognises(path: Path) -> bool:
    """By its signature. Files for other bioio plugins always pass, and are checked when opened."""
    with path.open("rb") as file:
        return file.read(16).startswith(_SIGNATURES.get(path.suffix.lower(), b""))


def _letters(names: Iterable[Hashable]) -> str:
    return without_repeats("".join(_LETTERS.get(str(name), "Q") for name in names))


def _colour(text: str | None) -> list[int] | None:
    """Red, green and blue from a colour's name, or from Zeiss's #AARRGGBB."""
    text = f"#{text[-6:]}" if text and text[0] == "#" else (text or "").lower()
    with suppress(ValueError):
        return [0, 255, 0] if text == "green" else list(ImageColor.getrgb(text)[:3])
    return None


def _time_step(picture: Picture) -> Picture:
    """Take the time step from the planes' times, if the file states none and they are regular."""
    firsts = [p for p in picture.planes if p["TheZ"] == p["TheC"] == "0" and "DeltaT" in p]
    step = even_step(sorted(float(plane["DeltaT"]) for plane in firsts))
    if "T" in picture.sizes or not step:
        return picture
    return picture.with_time_step(step, firsts[0].get("DeltaTUnit", "s"))


def _through_bioio(reader: "Reader", name: str) -> Picture:
    sizes = dict(zip("ZYX", (size or 0 for size in reader.physical_pixel_sizes), strict=True))
    stack = reader.xarray_dask_data
    if stack.sizes.get("M", 1) > 1:
        with suppress(NotImplementedError):
            stack = reader.mosaic_xarray_dask_data
    picture = Picture(
        stack.data, _letters(stack.dims), sizes, dict.fromkeys(sizes, "µm"), name=name
    )
    return replace(picture, rgb=picture.length("S") in (3, 4))


def _ome(reader: "Reader") -> Element:
    from ome_types import to_xml

    try:
        return ome_xml.parse(to_xml(reader.ome_metadata))
    except Exception:  # the plugins' translations fail on many a valid file
        return Element("OME")


def _scenes(reader: "Reader", kind: str) -> Iterator[Picture]:
    root = _ome(reader)
    images = root.findall("Image")
    for index, name in enumerate(reader.scenes):
        reader.set_scene(index)
        picture = _through_bioio(reader, name)
        if len(images) == len(reader.scenes):
            picture = _time_step(ome_xml.described(picture, root, images[index]))
        elif images:  # one description of several scenes: only the channels are surely shared
            picture = replace(
                picture, channels=ome_xml.described(picture, root, images[0]).channels
            )
        elif kind:
            picture = picture.noting("its wavelengths, optics and plane times could not be read")
        picture = picture.with_channel_values(
            name=[str(each) for each in reader.channel_names or ()]
        )
        if "T" not in picture.sizes and picture.length("T") > 1 and reader.time_interval:
            picture = picture.with_time_step(reader.time_interval.total_seconds(), "s")
        if kind == "czi":
            shown = reader.metadata.findall(".//DisplaySetting/Channels/Channel")
            picture = picture.with_channel_values(
                colour=[_colour(c.findtext("Color")) for c in shown]
            )
            taken = reader.metadata.findall(".//Dimensions/Channels/Channel")
            pinholes = [ome_xml.number(c.findtext("PinholeSizeAiry")) for c in taken]
            picture = picture.with_channel_values(pinhole=pinholes)
        if picture.rgb and kind in ("czi", "nd2"):  # both makers store blue first
            order = [2, 1, 0, 3][: picture.length("S")]
            picture = replace(picture, data=np.take(picture.data, order, picture.axes.index("S")))
        yield picture


def _with_every_scene(reader: "Reader", path: Path, options: Metadata) -> "Reader":
    """A reader of all scenes. bioio-czi sees only those that the XML lists, which may be none."""
    shapes = optional("aicspylibczi", "CZI", "czi").CziFile(path).get_dims_shape()
    count = max(len(shapes), len(range(*shapes[0].get("S", (0, 1)))))
    if len(reader.scenes) >= count:
        return reader
    try:
        from bioio_czi.aicspylibczi_reader.reader import Reader as Backend
    except ImportError:
        raise ValueError(f"Only {len(reader.scenes)} of its {count} scenes can be read.") from None

    class EveryScene(Backend):
        scenes = tuple(f"scene {n + 1}" for n in range(count))

    return EveryScene(path.absolute(), **options)


def _load_lif(path: Path, index: int) -> np.ndarray:
    with optional("liffile", "LIF", "lif").LifFile(path) as file:
        return file.images[index].asarray()


def _lif_scenes(reader: "Reader", path: Path) -> Iterator[Picture]:
    """bioio-lif fails on scans that are not stacks of XY planes, so its own library reads those."""
    with optional("liffile", "LIF", "lif").LifFile(path) as file:
        for index, image in enumerate(file.images):
            reader.set_scene(index)
            block = image.memory_block
            if block.offset + block.size > path.stat().st_size or block.size < image.nbytes:
                raise ValueError(f"It is cut short or incomplete: {image.path!r:.60} lacks pixels.")
            if image.dims[-2:] == ("Y", "X") and set(image.dims) <= set("MTCZYX"):
                picture = _through_bioio(reader, image.path)
            else:
                picture = _other_scan(image, partial(_load_lif, path.absolute(), index))
            if len(times := image.coords.get("T", ())) > 1:
                picture = picture.with_time_step(abs(times[1] - times[0]), "s")
            yield picture if picture.rgb else _lif_channels(picture, image.xml_element)


def _other_scan(image: "LifImageABC", load: Callable[[], np.ndarray]) -> Picture:
    lengths = dict(image.sizes)
    if "X" not in lengths:
        raise ValueError(f"Its scan {image.path!r:.60} is no image: it has no X axis.")
    lengths = lengths if "Y" in lengths else {"Y": 1} | lengths
    places = {a: at for a, at in image.coords.items() if a in "ZYX" and len(at) > 1}
    sizes = {a: units.convert(abs(float(at[1] - at[0])), "m", "µm") for a, at in places.items()}
    data, axes = arrays.Whole(load, list(lengths.values()), image.dtype), _letters(lengths)
    picture = Picture(
        data, axes, sizes, dict.fromkeys(sizes, "µm"), name=image.path, rgb="S" in axes
    )
    return picture.sorted_as("TCZYXS")


def _lif_channels(picture: Picture, xml: Element) -> Picture:
    lens = next((each for each in xml.iter() if "NumericalAperture" in each.attrib), None)
    kinds = {each.get("DataSourceTypeName") for each in xml.iter("Attachment")}
    optics = Channel(
        na=None if lens is None else ome_xml.number(lens.get("NumericalAperture")),
        refractive_index=None if lens is None else ome_xml.number(lens.get("RefractionIndex")),
        modality="confocal" if "Confocal" in kinds else "widefield" if "Camera" in kinds else None,
        pinhole=None if lens is None else ome_xml.number(lens.get("PinholeAiry")),
    )
    tables = [each.get("LUTName") for each in xml.iter("ChannelDescription")]
    picture = replace(picture, channels=(optics,) * picture.length("C"))
    return picture.with_channel_values(name=tables, colour=[_colour(name) for name in tables])


def _with_other_plugin(path: Path) -> list[Picture]:
    """The plugins that claim the suffix are tried in turn."""
    name, failure = path.name.lower(), None
    for kind in (r for s, each in installed_plugins().items() if name.endswith(s) for r in each):
        try:
            return [picture.squeezed() for picture in _scenes(kind(path.absolute()), "")]
        except Exception as error:
            failure = failure or error
    raise failure or ValueError("No installed bioio plugin reads it.")


def read(path: Path) -> list[Picture]:
    if path.suffix.lower() not in _SIGNATURES:
        return _with_other_plugin(path)
    kind = path.suffix.lower()[1:]
    plugin = optional(f"bioio_{kind}", kind.upper(), kind)
    # Plane by plane, or else a large stack would be one chunk. ND2 comes that way by itself.
    # CZI's letter for colours is A, and unless they share a chunk bioio gives blue three times.
    options = {} if kind == "nd2" else {"chunk_dims": ["Y", "X", "A" if kind == "czi" else "S"]}
    reader = plugin.Reader(path.absolute(), **options)
    if kind == "czi":
        reader = _with_every_scene(reader, path, options)
    pictures = _lif_scenes(reader, path) if kind == "lif" else _scenes(reader, kind)
    return [picture.squeezed() for picture in pictures]
