"""Reading and writing the OME-XML metadata of OME-TIFF, the bioformats2raw layout and bioio."""

import math
import re
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from . import units
from .picture import Channel, Metadata, Picture

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_SIZES = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_PREFIXES = ("k", "", "d", "c", "m", "µ", "n", "p", "f")
_LENGTHS = (*(f"{prefix}m" for prefix in _PREFIXES), "Å", "in", "ft")
_TIMES = (*(f"{prefix}s" for prefix in _PREFIXES), "min", "h", "d")
_WAVELENGTHS = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}
_OTHER = (
    "AcquisitionMode", "ContrastMethod", "Fluor", "IlluminationType", "NDFilter", "PinholeSize",
    "PinholeSizeUnit",
)  # fmt: skip
_MODALITIES = {
    "WideField": "widefield",
    "LaserScanningConfocalMicroscopy": "confocal",
    "SpinningDiskConfocal": "confocal",
    "SlitScanConfocal": "confocal",
    "SweptFieldConfocal": "confocal",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def parse(xml: str | bytes) -> Element:
    """The root element, with the namespaces removed from all tags."""
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError as error:
        raise ValueError(f"Its OME metadata is broken: {error}.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def number(text: str | float | None) -> float | None:
    try:
        return float(text) if text is not None and math.isfinite(float(text)) else None
    except (TypeError, ValueError):
        return None


def _optics(root: Element, image: Element) -> Channel:
    settings = image.find("ObjectiveSettings")
    used = {} if settings is None else settings.attrib
    objectives = root.findall("Instrument/Objective")
    named = [each for each in objectives if each.get("ID") == used.get("ID")] or objectives
    na = number(named[0].get("LensNA")) if len(named) == 1 else None
    return Channel(na=na, refractive_index=number(used.get("RefractiveIndex")))


def _channel(element: Element, optics: Channel) -> Channel:
    wavelengths: Metadata = {}
    for key, name in _WAVELENGTHS.items():
        unit = element.get(f"{name}Unit", "nm")
        if (value := number(element.get(name))) and units.is_length(unit):
            wavelengths[key] = units.convert(value, unit, "µm")
    rgba = number(element.get("Color"))
    colour = None if rgba is None else [int(rgba) >> shift & 255 for shift in (24, 16, 8)]
    return replace(
        optics,
        name=element.get("Name") or None,
        colour=colour if colour and any(colour) else None,
        modality=_MODALITIES.get(element.get("AcquisitionMode", "")),
        other={key: element.attrib[key] for key in _OTHER if element.get(key)} or None,
        **wavelengths,
    )


def described(picture: Picture, root: Element, image: Element) -> Picture:
    """Add the metadata of one ``image`` element. Sizes and a name that are already set are kept."""
    pixels = image.find("Pixels")
    if pixels is None:
        return picture
    sizes = {a: size for a, key in _SIZES.items() if (size := number(pixels.get(key)))}
    named = {a: pixels.get(f"{_SIZES[a]}Unit", "s" if a == "T" else "µm") for a in sizes}
    optics, elements = _optics(root, image), pixels.findall("Channel")
    count = picture.length("C")
    # If OME folds another axis into its channels, several elements describe each one. Take one.
    elements = elements[:: max(len(elements) // count, 1)][:count]
    planes = [dict(plane.attrib) for plane in pixels.findall("Plane")]
    return replace(
        picture,
        sizes=sizes | picture.sizes,
        units={a: unit for a, unit in named.items() if a not in picture.sizes} | picture.units,
        channels=tuple(_channel(each, optics) for each in elements) or picture.channels,
        planes=planes if any(len(plane) > 3 for plane in planes) else [],
        name=picture.name or image.get("Name", ""),
        native=picture.native | {"acquired": image.findtext("AcquisitionDate")},
    )


def _channel_attributes(channel: Channel) -> dict[str, str]:
    attributes = {key: value for key, value in (channel.other or {}).items() if key in _OTHER}
    if channel.name:
        attributes["Name"] = _NOT_IN_XML.sub(" ", channel.name)
    if channel.colour:
        rgba = int.from_bytes(bytes([*channel.colour, 255]), "big", signed=True)
        attributes["Color"] = str(rgba)
    for key, name in _WAVELENGTHS.items():
        if value := getattr(channel, key):
            attributes |= {name: repr(units.convert(value, "µm", "nm")), f"{name}Unit": "nm"}
    for mode, modality in _MODALITIES.items():
        if modality == channel.modality:
            attributes.setdefault("AcquisitionMode", mode)
    return attributes


def _add_optics(root: Element, image: Element, channel: Channel) -> None:
    if not channel.na and not channel.refractive_index:
        return
    instrument, ids = Element("Instrument", ID="Instrument:0"), {"ID": "Objective:0"}
    lens = {"LensNA": repr(channel.na)} if channel.na else {}
    medium = {"RefractiveIndex": repr(channel.refractive_index)} if channel.refractive_index else {}
    instrument.append(Element("Objective", ids | lens))
    root.insert(0, instrument)
    image[:0] = (
        Element("InstrumentRef", ID="Instrument:0"),
        Element("ObjectiveSettings", ids | medium),
    )


def completed(xml: str, picture: Picture, description: str) -> bytes:
    """Add the picture's metadata to tifffile's XML, which gives only the layout of the planes."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element.tag = element.tag.removeprefix(f"{{{_NAMESPACE}}}")
        if "Schemas/Additions" in element.tag:  # readers look for a modulo without a prefix
            namespace, _, element.tag = element.tag[1:].partition("}")
            element.set("xmlns", namespace)
    root.set("xmlns", _NAMESPACE)
    (image,), (pixels,) = root.findall("Image"), root.findall("Image/Pixels")
    for letter, key in _SIZES.items():
        if letter in picture.sizes:
            allowed = _TIMES if letter == "T" else _LENGTHS
            size, unit = units.among(picture.sizes[letter], picture.units.get(letter, ""), allowed)
            if unit in allowed or letter != "T":  # a time step without a unit would mean seconds
                pixels.attrib |= {
                    key: repr(size),
                    f"{key}Unit": unit if unit in allowed else "pixel",
                }
    elements = pixels.findall("Channel")
    for index, element in enumerate(elements):
        channel = picture.channel(index * picture.length("C") // len(elements))
        element.attrib |= _channel_attributes(channel)
    for plane in picture.planes:
        if all(int(plane.get(f"The{a}", 0)) < int(pixels.attrib[f"Size{a}"]) for a in "TZC"):
            pixels.append(Element("Plane", plane))
    _add_optics(root, image, picture.channel(0))
    for tag, text in (
        ("Description", description),
        ("AcquisitionDate", picture.native.get("acquired")),
    ):
        if text:
            image.insert(0, Element(tag))
            image[0].text = text
    if picture.name:
        image.set("Name", _NOT_IN_XML.sub(" ", picture.name))
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)
