"""A DICOM file, or the series of a folder, as pictures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..picture import Channel, Picture
from . import pixels
from .series import Arrangement, DicomFrame, Instance, arranged, files_in, stacks

RECORD_BLOCK = 0x0ED7, "EDGEWISE"
# DICOM's x points left and its y to the back; NIfTI's the other way.
_TO_RAS = np.diag([-1.0, -1.0, 1.0])
_CENTIMETRES = 3


def _pixel_size(frame: DicomFrame) -> tuple[dict[str, float], str]:
    """In millimetres, with any remark."""
    if frame.spacing is not None:
        return dict(zip("YX", frame.spacing.tolist(), strict=True)), ""
    if (spacing := frame.numbers(2, "ImagerPixelSpacing")) is not None:
        remark = "its pixel size is that on the detector, where the patient is magnified"
        return dict(zip("YX", spacing.tolist(), strict=True)), remark
    regions = {
        (10 * abs(each.PhysicalDeltaY), 10 * abs(each.PhysicalDeltaX))
        for each in frame.get("SequenceOfUltrasoundRegions") or []
        if each.get("PhysicalUnitsXDirection")
        == each.get("PhysicalUnitsYDirection")
        == _CENTIMETRES
    }
    if len(regions) > 1:
        return {}, "its regions have different pixel sizes, so it has no scale"
    return dict(zip("YX", regions.pop(), strict=True)) if regions else {}, ""


def _depth(stack: Arrangement) -> tuple[float, list[list[float]] | None]:
    """The distance between slices, or 0, and the orientation if it is known."""
    first, group = stack.frames[0], "PixelMeasuresSequence"
    offsets = np.diff(np.array(first.get("GridFrameOffsetVector") or [0, 0], float).ravel())
    stated = first.number("SpacingBetweenSlices", group) or first.number("SliceThickness", group)
    distance = float(np.median(offsets)) if offsets.any() else stated or 0.0
    makes_no_volume = stack.step is None and stack.remark
    if first.directions is None or first.position is None or makes_no_volume:
        return abs(distance), None
    across, down = first.directions[:3], first.directions[3:]
    up = np.cross(across, down)
    if stack.step is not None:  # with a tilted gantry the slices do not lie square above each other
        distance = float(stack.step @ up)
        up = stack.step / distance
    elif offsets.any():
        up = up * np.sign(distance)
    return abs(distance), (_TO_RAS @ np.stack([across, down, up, first.position], axis=1)).tolist()


def _time_step(stack: Arrangement) -> float:
    """In milliseconds, or 0."""
    first = stack.frames[0]
    if stated := first.number("FrameTime") or first.number("TemporalResolution"):
        return stated
    times = [frame.time_point[1] for frame in stack.frames[:: stack.lengths.get("Z", 1)]]
    vector = first.get("FrameTimeVector")
    steps = np.array(vector, float).ravel()[1:] if vector else np.diff(times)
    return float(steps.mean()) if steps.size and np.ptp(steps) <= 0.1 * steps.mean() else 0.0


def _window(frame: DicomFrame) -> list[float] | None:
    try:
        centre, width = (
            float(np.ravel(frame.get(keyword, "FrameVOILUTSequence"))[0])
            for keyword in ("WindowCenter", "WindowWidth")
        )
    except (TypeError, ValueError):
        return None
    return [centre - width / 2, centre + width / 2] if width > 0 else None


def _picture(instances: list[Instance]) -> Picture:
    for instance in instances:
        pixels.require_complete(instance)
    stack = arranged([frame for instance in instances for frame in instance.frames])
    first, header = stack.frames[0], stack.frames[0].instance.header
    lengths = {letter: length for letter, length in stack.lengths.items() if length > 1}
    is_colour = pixels.samples_of(header) > 1
    sizes, remark = _pixel_size(first)
    sizes["Z"], orientation = _depth(stack)
    if "Z" not in lengths and orientation is None:
        del sizes["Z"]
    if "T" in lengths:
        sizes["T"] = _time_step(stack)
    remarks = [stack.remark, remark]
    if "MOSAIC" in (header.get("ImageType") or ()):
        remarks.append("each of its images is a mosaic of slices, which are not taken apart")
    kind = first.get("RescaleType", "PixelValueTransformationSequence")
    is_hounsfield = kind == "HU" or (header.get("Modality") == "CT" and not kind)
    # Descriptions are free text, and folders are often named after the patient.
    modality = "".join(filter(str.isalpha, str(header.get("Modality") or "DICOM")))[:8]
    number = first.number("SeriesNumber")
    window = None if is_colour else _window(first)
    return Picture(
        pixels.Frames(stack.frames, list(lengths.values())),
        "".join(lengths) + "YX" + "S" * is_colour,
        sizes,
        {letter: "ms" if letter == "T" else "mm" for letter in sizes},
        {"dicom": (stack.frames, lengths), "private": True},
        tuple(filter(None, remarks)),
        name=f"{modality} series" + ("" if number is None else f" {number:.0f}"),
        channels=(Channel(limits=window),) if window else (),
        value_unit="HU" if is_hounsfield and not is_colour else "",
        rgb=is_colour,
        inverted=header.get("PhotometricInterpretation") == "MONOCHROME1",
        orientation=orientation,
        members=tuple(instance.path for instance in instances),
    )


def read_files(paths: Sequence[Path]) -> list[Picture]:
    instances = [each for each in map(Instance.of, paths) if each.is_image]
    if not instances:
        raise ValueError("It holds no DICOM image, though it may hold a report or an index.")
    return [_picture(stack) for stack in stacks(instances)]


def read(path: Path) -> list[Picture]:
    """One file is read alone, whatever lies beside it."""
    return read_files(files_in(path) if path.is_dir() else [path])


def read_record(path: Path) -> str | None:
    header = Instance.of(files_in(path)[0] if path.is_dir() else path).header
    try:
        record = header.private_block(*RECORD_BLOCK)[0].value
    except KeyError:
        return None
    return record.decode() if isinstance(record, bytes) else record
