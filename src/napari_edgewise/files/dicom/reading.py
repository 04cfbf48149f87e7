"""A DICOM file, or the series of a folder, as pictures."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..geometry import LPS
from ..picture import Channel, Picture
from . import pixels
from .arrangement import Arrangement, arranged, is_diffusion
from .headers import DicomFrame, Instance, pydicom
from .series import files_of, stacks
from .slides import Slide

RECORD_BLOCK = 0x0ED7, "EDGEWISE"
_CENTIMETRES = 3
# Time points are evenly spaced if none is further from its place than this fraction of a step.
_JITTER = 0.1
# A smaller tilt, in degrees, comes from the rounding of positions.
_LEAST_TILT = 0.5


def _pixel_size(frame: DicomFrame) -> tuple[dict[str, float], str]:
    """The pixel size along Y and X in millimetres, and any remark for the user."""
    if frame.spacing is not None:
        return dict(zip("YX", frame.spacing.tolist(), strict=True)), ""
    for keyword in "ImagerPixelSpacing", "ImagePlanePixelSpacing", "NominalScannedPixelSpacing":
        if (spacing := frame.numbers(2, keyword)) is not None:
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
    first = stack.frames[0]
    offsets = np.diff(np.array(first.get("GridFrameOffsetVector") or [0, 0], float).ravel())
    distance = float(np.median(offsets)) if offsets.any() else first.slice_spacing or 0.0
    if first.directions is None or first.position is None or stack.is_irregular:
        return abs(distance), None
    across, down = first.directions[:3], first.directions[3:]
    up = np.cross(across, down)
    if stack.step is not None:  # with a tilted gantry the slices do not lie square above each other
        distance = float(stack.step @ up)
        up = stack.step / distance
    elif offsets.any():
        up = up * np.sign(distance)
    return abs(distance), (LPS * np.stack([across, down, up, first.position], axis=1)).tolist()


def _times(stack: Arrangement) -> np.ndarray:
    """Each time point in milliseconds after the first, or empty if the headers give no times."""
    if vector := stack.frames[0].get("FrameTimeVector"):
        return np.cumsum([0, *np.array(vector, float).ravel()[1:]])
    frames = stack.frames[:: stack.lengths.get("Z", 1)][: stack.lengths["T"]]
    clocks = np.array([frame.times[1:] for frame in frames], float).T
    return next((times - times[0] for times in clocks if (np.diff(times) > 0).all()), np.empty(0))


def _with_time_step(picture: Picture, stack: Arrangement) -> Picture:
    """Set the time step. A stated one is more exact, so it wins if the frames' times agree."""
    first, times = stack.frames[0], _times(stack)
    # In 2-D echo-planar imaging, as in functional MRI, one repetition acquires a whole volume.
    is_echo_planar = "EP" in (first.get("ScanningSequence") or ()) or (
        first.get("EchoPlanarPulseSequence") == "YES"
    )
    repetition = first.number("RepetitionTime", "MRTimingAndRelatedParametersSequence")
    stated = [
        first.number("FrameTime"),
        repetition if is_echo_planar and first.get("MRAcquisitionType") != "3D" else None,
        first.number("TemporalResolution"),
    ]
    # Some scanners give the time of day in whole seconds only.
    rounding = 0 if (times % 1000).any() else 999
    choices = [(step, max(_JITTER * step, rounding)) for step in stated if step]
    if len(times) > 1:
        choices.append((mean := float(np.diff(times).mean()), _JITTER * mean))
    for step, tolerance in choices:
        if (np.abs(times - step * np.arange(len(times))) <= tolerance).all():
            return picture.with_time_step(step, "ms")
    if len(times) < 2:
        return picture
    planes = [
        {"TheT": str(index), "TheZ": "0", "TheC": "0", "DeltaT": str(time / 1000)}
        for index, time in enumerate(times)
    ]
    gaps = np.diff(times) / 1000
    return replace(picture, planes=planes).noting(
        f"its time points lie from {gaps.min():.4g} to {gaps.max():.4g} s apart, so the time axis "
        "has no scale"
    )


def _geometry_remarks(stack: Arrangement) -> list[str]:
    first, remarks = stack.frames[0], [stack.remark]
    if first.instance.is_marked_as_mosaic and not first.instance.mosaic:
        remarks.append("it is a mosaic of slices, left tiled because its header lacks their number")
    elif first.instance.mosaic and first.instance.mosaic.direction is None:
        remarks.append(
            "its header does not say which way the mosaic's slices run, so check that the volume "
            "is not mirrored"
        )
    if stack.step is not None:
        normal = np.cross(first.directions[:3], first.directions[3:])
        sideways = np.linalg.norm(np.cross(stack.step, normal))
        if (tilt := np.degrees(np.arctan2(sideways, stack.step @ normal))) > _LEAST_TILT:
            remarks.append(
                f"its slices are tilted by {tilt:.1f}° (gantry tilt), and are shown as if they lay "
                "straight above each other"
            )
    return remarks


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
    is_slide = instances[0].is_slide
    frames = [frame for instance in instances for frame in instance.frames]
    stack = Arrangement(frames[:1], {}) if is_slide else arranged(frames)
    first, header = stack.frames[0], stack.frames[0].instance.header
    lengths = {letter: length for letter, length in stack.lengths.items() if length > 1}
    sizes, remark = _pixel_size(first)
    remarks = [*_geometry_remarks(stack), remark]
    data = Slide(instances[0]) if is_slide else pixels.Frames(stack.frames, list(lengths.values()))
    if isinstance(data, Slide):
        lengths = {"C": data.shape[0], "Z": data.shape[1]}
        remarks.append(f"{data.missing_tiles:,} absent tiles are zero" * bool(data.missing_tiles))
    is_colour = pixels.samples_of(header) > 1
    depth, orientation = _depth(stack)
    units = dict.fromkeys("ZYX", "mm")
    aspect = None if sizes else first.numbers(2, "PixelAspectRatio")
    if aspect is not None and aspect.min() > 0 and aspect[0] != aspect[1]:
        sizes, units = {"Y": aspect[0] / aspect[1], "X": 1.0}, {}  # a proportion has no unit
    elif lengths.get("Z", 1) > 1 or orientation:
        sizes["Z"] = depth
    kind = first.get("RescaleType", "PixelValueTransformationSequence")
    is_hounsfield = kind == "HU" or (header.get("Modality") == "CT" and not kind)
    # Descriptions are free text, and folders are often named after the patient.
    modality = "".join(filter(str.isalpha, str(header.get("Modality") or "DICOM")))[:8]
    number = first.number("SeriesNumber")
    window = None if is_colour else _window(first)
    picture = Picture(
        data,
        "".join(lengths) + "YX" + "S" * is_colour,
        sizes,
        units,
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
    if "Q" in lengths and is_diffusion(stack.frames):
        picture = replace(picture, series="diffusion")
    elif "T" in lengths and modality == "MR":
        picture = replace(picture, series="functional")
    elif modality == "US":
        picture = replace(picture, series="ultrasound")
    return _with_time_step(picture, stack) if "T" in lengths else picture.squeezed()


def read_files(paths: Sequence[Path]) -> list[Picture]:
    instances = [each for each in map(Instance.of, paths) if each.is_image]
    if not instances:
        raise ValueError("It holds no DICOM image, though it may hold a report or an index.")
    return [_picture(stack) for stack in stacks(instances)]


def read(path: Path) -> list[Picture]:
    return read_files(files_of(path))


def read_record(path: Path) -> str | None:
    first = files_of(path)[0] if path.is_dir() else path
    with first.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Stop before the per-frame groups, which are slow to parse.
        header = pydicom().filereader.read_partial(
            file, lambda tag, *_: tag.group > RECORD_BLOCK[0], force=True
        )
    try:
        record = header.private_block(*RECORD_BLOCK)[0].value
    except KeyError:
        return None
    return record.decode() if isinstance(record, bytes) else record
