"""A derived series, which a viewer files beside its source."""

import copy
import itertools
import json
import math
import struct
import warnings
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..picture import Picture
from ..writing import Writing
from . import pixels
from .headers import DicomFrame, pydicom
from .reading import RECORD_BLOCK

if TYPE_CHECKING:
    from pydicom import Dataset

# Added to the source's series number, which puts the result after the scanner's own series.
_SERIES_OFFSET = 1000
# Each transfer syntax that allows loss, and DICOM's name for its method.
_LOSSY = {
    f"1.2.840.10008.1.2.4.{number}": f"ISO_{method}"
    for number, method in [
        (50, "10918_1"), (51, "10918_1"), (81, "14495_1"), (91, "15444_1"), (203, "15444_15"),
    ]
}  # fmt: skip
# In PET and nuclear medicine, as in enhanced images, the second value of ImageType is fixed.
_ALWAYS_PRIMARY = ("Enhanced", "Positron Emission", "Nuclear Medicine")
# These tags describe the source's pixels, or how those were stored, so they are not copied.
_OUTDATED = (
    "SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries", "IconImageSequence", "ModalityLUTSequence",
    "DigitalSignaturesSequence", "MACParametersSequence", "DerivationCodeSequence",
    "SourceImageSequence", "InstanceCreatorUID",
)  # fmt: skip
# DICOM allows these tags of enhanced MR only in original images, so a derived one drops them.
_OF_ORIGINALS = (
    "PulseSequenceName", "MRAcquisitionType", "EchoPulseSequence", "MultipleSpinEcho",
    "MultiPlanarExcitation", "PhaseContrast", "VelocityEncodingAcquisitionSequence",
    "TimeOfFlightContrast", "SteadyStatePulseSequence", "EchoPlanarPulseSequence",
    "SaturationRecovery", "SpectrallySelectedSuppression", "OversamplingPhase",
    "GeometryOfKSpaceTraversal", "RectilinearPhaseEncodeReordering", "SegmentedKSpaceTraversal",
    "CoverageOfKSpace", "NumberOfKSpaceTrajectories", "BulkMotionCompensationTechnique",
    "BulkMotionSignalSource",
)  # fmt: skip
_WORD_BYTES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
_PIXEL_GROUP = 0x7FE0


def _why_not(picture: Picture) -> str | None:
    if "dicom" not in picture.native:
        return "DICOM is written only for a filtered image whose source was DICOM"
    frames, lengths = picture.native["dicom"]
    header = frames[0].instance.header
    if frames[0].instance.is_slide:
        return "DICOM is not written for whole-slide images"
    own = [(a, n) for a, n in zip(picture.axes, picture.data.shape, strict=True) if n > 1]
    source = [*lengths.items(), *zip("YX", frames[0].shape, strict=True)]
    source.append(("S", pixels.samples_of(header)))
    if [n for _, n in own] != [n for _, n in source if n > 1]:
        return "The image no longer has the shape of its DICOM source"
    if header.BitsAllocated == 1 or "PixelRepresentation" not in header:
        return "DICOM is not written for sources of single bits or of floating-point values"
    return None


def can_write(picture: Picture) -> bool:
    return _why_not(picture) is None


def is_series(picture: Picture) -> bool:
    """Whether it is written as a folder of files."""
    return can_write(picture) and len({f.instance.path for f in picture.native["dicom"][0]}) > 1


def _item(**values: object) -> "Dataset":
    item = pydicom().Dataset()
    item.update(values)
    return item


def _copy(source: "Dataset") -> "Dataset":
    """A little-endian copy of the header, without the pixels and the outdated tags."""
    header = pydicom().Dataset()
    for element in source:
        is_outdated = element.keyword in _OUTDATED or element.tag.element == 0  # a group's length
        if element.tag.group < _PIXEL_GROUP and not is_outdated:
            header.add(copy.deepcopy(element))
    if not source.file_meta.TransferSyntaxUID.is_little_endian:
        for element in header.iterall():
            if element.VR in _WORD_BYTES and element.value:
                words = np.frombuffer(element.value, f"u{_WORD_BYTES[element.VR]}")
                element.value = words.byteswap().tobytes()
    return header


def _mark_as_lossy(header: "Dataset", frame: DicomFrame) -> None:
    """The output is uncompressed, so only this flag can tell that its source had lost detail."""
    source = frame.instance.header
    method = _LOSSY.get(source.file_meta.TransferSyntaxUID)
    # JPEG 2000 and JPEG-LS may be lossless under these syntaxes too, but then the source says so.
    if not method or (source.get("LossyImageCompression") == "00" and "10918" not in method):
        return
    header.LossyImageCompression = "01"
    if not header.get("LossyImageCompressionMethod") and not header.get(
        "LossyImageCompressionRatio"
    ):
        raw = source.Rows * source.Columns * pixels.samples_of(source) * source.BitsAllocated / 8
        with suppress(OSError):  # the source has been moved since it was read
            header.LossyImageCompressionRatio = f"{raw / len(pixels.compressed_frame(frame)):.3g}"
            header.LossyImageCompressionMethod = method


def _describe_pixels(header: "Dataset", source: "Dataset") -> None:
    if source.get("ModalityLUTSequence"):
        header.RescaleSlope, header.RescaleIntercept = 1, 0
        header.RescaleType = source.ModalityLUTSequence[0].get("ModalityLUTType") or "US"
        header.BitsAllocated, header.BitsStored, header.PixelRepresentation = 16, 16, 0
    if source.get("PhotometricInterpretation") == "PALETTE COLOR":
        for element in [each for each in header if "PaletteColor" in each.keyword]:
            del header[element.tag]
        header.BitsAllocated, header.BitsStored, header.PixelRepresentation = 8, 8, 0
    if pixels.samples_of(source) > 1:
        header.PhotometricInterpretation = "RGB"
        header.SamplesPerPixel, header.PlanarConfiguration = 3, 0
    header.HighBit = header.setdefault("BitsStored", header.BitsAllocated).value - 1


def _mark_as_derived(header: "Dataset", source: "Dataset", how: str) -> None:
    def code(value: str, meaning: str) -> list["Dataset"]:
        return [_item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)]

    def link(**more: object) -> list["Dataset"]:
        kind, instance = source.get("SOPClassUID"), source.get("SOPInstanceUID")
        return [_item(ReferencedSOPClassUID=kind, ReferencedSOPInstanceUID=instance, **more)]

    def types(values: str | list[str] | None) -> list[str]:
        return [values] if isinstance(values, str) else list(values or [])

    purpose = code("121322", "Source image for image processing operation")
    derivation = {
        "DerivationDescription": how,
        "DerivationCodeSequence": code("113087", "Smoothing"),
        "SourceImageSequence": link(PurposeOfReferenceCodeSequence=purpose),
    }
    shared = header.get("SharedFunctionalGroupsSequence")
    is_enhanced = bool(shared) or "Enhanced" in header.SOPClassUID.name
    is_primary = is_enhanced or any(kind in header.SOPClassUID.name for kind in _ALWAYS_PRIMARY)
    header.ImageType = ["DERIVED", "PRIMARY" if is_primary else "SECONDARY"]
    header.ImageType += types(source.get("ImageType"))[2:]
    if not is_enhanced:
        header.update(_item(**derivation))
        return
    # An enhanced image says how it was made in a functional group.
    header.DerivationDescription = how
    for keyword in _OF_ORIGINALS:
        header.pop(keyword, None)
    if not shared:
        return
    for element in header.iterall():
        if element.keyword == "FrameType":
            element.value = ["DERIVED", *types(element.value)[1:]]
    for groups in header.get("PerFrameFunctionalGroupsSequence") or []:
        groups.pop("DerivationImageSequence", None)
    shared[0].DerivationImageSequence = [_item(**derivation)]
    series = _item(SeriesInstanceUID=source.get("SeriesInstanceUID"), ReferencedSOPSequence=link())
    header.SourceImageEvidenceSequence = [
        _item(StudyInstanceUID=source.get("StudyInstanceUID"), ReferencedSeriesSequence=[series])
    ]


def _derived(frame: DicomFrame, series: str, now: datetime, how: str, record: str) -> "Dataset":
    library, source = pydicom(), frame.instance.header
    header = _copy(source)
    header.SOPClassUID = source.get("SOPClassUID") or library.uid.SecondaryCaptureImageStorage
    _mark_as_lossy(header, frame)
    _describe_pixels(header, source)
    _mark_as_derived(header, source, how)
    header.SeriesInstanceUID, header.SOPInstanceUID = series, library.uid.generate_uid(None)
    for keyword in {"ConcatenationUID", "SOPInstanceUIDOfConcatenationSource"} & set(header.dir()):
        header[keyword].value = library.uid.generate_uid(entropy_srcs=[series, source.get(keyword)])
    header.SeriesNumber = (int(frame.number("SeriesNumber") or 0) + _SERIES_OFFSET) % 2**31
    header.SeriesDescription = f"{source.get('SeriesDescription') or ''!s:.53} (Edgewise)".strip()
    header.InstanceCreationDate, header.InstanceCreationTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    header.private_block(*RECORD_BLOCK, create=True).add_new(0, "UT", record)
    header.file_meta = library.dataset.FileMetaDataset()
    header.file_meta.TransferSyntaxUID = library.uid.ExplicitVRLittleEndian
    return header


def _stored_type(header: "Dataset") -> str:
    return f"<{'ui'[header.PixelRepresentation]}{header.BitsAllocated // 8}"


def _stored(
    values: np.ndarray, frame: DicomFrame, header: "Dataset", writing: Writing
) -> np.ndarray:
    """Stored values with the source's slope and intercept, so that its windows still apply."""
    is_scaled = header.get("SamplesPerPixel", 1) == 1
    is_mapped = frame.instance.header.get("ModalityLUTSequence")
    slope, intercept = frame.scaling if is_scaled and not is_mapped else (1, 0)
    steps = (values.astype(float) - intercept) / slope
    stored = writing.rounded(steps, _stored_type(header), pixels.stored_range(header))
    if (padding := frame.number("PixelPaddingValue")) is not None and is_scaled and not is_mapped:
        ends = padding, frame.number("PixelPaddingRangeLimit") or padding
        try:
            before = pixels.stored_values(frame)[frame.region]
        except OSError:  # the source has been moved since it was read
            return stored
        np.copyto(stored, before, "unsafe", (min(ends) <= before) & (before <= max(ends)))
    return stored


def write(picture: Picture, path: Path, writing: Writing) -> None:
    if reason := _why_not(picture):
        raise ValueError(f"{reason}. Write OME-TIFF or NIfTI instead.")
    frames, library = picture.native["dicom"][0], pydicom()
    steps = writing.record.get("recipe", {}).get("steps", [])
    how = f"Filtered by napari-edgewise: {', '.join(step['filter'] for step in steps)}"[:1024]
    how = how if steps else "Saved by napari-edgewise"
    record = json.dumps(writing.record)
    data, series, now = (
        writing.computed(picture.data),
        library.uid.generate_uid(None),
        datetime.now(),
    )
    places = np.ndindex(data.shape[: picture.axes.index("Y")])
    placed = sorted(
        zip(frames, places, strict=True), key=lambda p: (p[0].instance.path, p[0].index)
    )
    files = [list(each) for _, each in itertools.groupby(placed, lambda p: p[0].instance.path)]
    if len(files) > 1:
        path.mkdir()
    for number, planes in enumerate(sorted(files, key=lambda each: each[0][1])):
        target = path / f"IM{number + 1:06}.dcm" if len(files) > 1 else path
        with target.open("wb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pydicom's warnings may quote patient details
            header = _derived(planes[0][0], series, now, how, record)
            library.dcmwrite(file, header, enforce_file_format=True)
            shape = header.Rows, header.Columns, header.get("SamplesPerPixel", 1)
            samples = planes[0][0].instance.frame_count * math.prod(shape)
            if (length := samples * header.BitsAllocated // 8) > 2**32 - 2:
                raise ValueError("One DICOM file holds at most 4 GiB. Write OME-TIFF instead.")
            # The pixels follow frame by frame, so that a long movie is never held whole.
            kind = b"OB" if header.BitsAllocated == 8 else b"OW"
            file.write(struct.pack("<HH2sHI", _PIXEL_GROUP, 0x10, kind, 0, length + length % 2))
            for index, tiles in itertools.groupby(planes, lambda p: p[0].index):
                writing.advance((number + index / len(planes)) / len(files))
                # The slices of a mosaic are tiled again, as the source's header describes them.
                whole = np.zeros(shape if shape[2] > 1 else shape[:2], _stored_type(header))
                for frame, place in tiles:
                    whole[frame.region] = _stored(data[place], frame, header, writing)
                file.write(whole.tobytes())
            file.write(bytes(length % 2))
