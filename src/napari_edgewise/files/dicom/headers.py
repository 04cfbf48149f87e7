"""A DICOM file's header, and what it says of each frame in the file."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..extras import optional

if TYPE_CHECKING:
    from pydicom import Dataset

SUFFIXES = (".dcm", ".dicom", ".ima")
# A file without a preamble starts with a tag of group 2 or 8, in either byte order.
_FIRST_GROUPS = (b"\x02\0", b"\x08\0", b"\0\x08")
_USUAL_FIRST_TAGS = tuple(bytes([8, 0, element, 0]) for element in (0, 1, 5, 8, 0x16))
# Private tags, as (group, creator, element).
_MOSAIC_SLICES = 0x0019, "SIEMENS MR HEADER", 0x0A
_B_VALUES = (
    (0x0019, "SIEMENS MR HEADER", 0x0C),
    (0x0043, "GEMS_PARM_01", 0x39),
    (0x2001, "Philips Imaging DD 001", 0x03),
)
_PHILIPS_DIFFUSION_ORDER = 0x2005, "Philips MR Imaging DD 006", 0x96
# Some of GE's software adds this to each b-value.
_GE_B_VALUE_OFFSET = 10**9


def pydicom() -> ModuleType:
    return optional("pydicom", "DICOM", "dicom")


def recognises(path: Path) -> bool:
    """By the signature "DICM". Old files have none, and are known by their first tag."""
    with path.open("rb") as file:
        start = file.read(132)
    is_named = path.suffix.lower() in SUFFIXES
    return start[128:] == b"DICM" or start.startswith(
        _FIRST_GROUPS if is_named else _USUAL_FIRST_TAGS * (not path.suffix[1:].isalpha())
    )


@dataclass(frozen=True)
class Mosaic:
    """Siemens stores a volume as one frame: a square grid of ``count`` slices, row by row.

    ``direction`` is 1 if the slices follow the cross product of the image's row and column
    directions, -1 if they run against it, and ``None`` if the header does not say.
    """

    count: int
    direction: int | None

    @property
    def side(self) -> int:
        return math.ceil(math.sqrt(self.count))


@dataclass(frozen=True, repr=False, eq=False)
class Instance:
    """A file's header, and the offset in the file at which its pixel data element starts."""

    path: Path
    header: "Dataset"
    pixel_offset: int

    @classmethod
    def of(cls, path: Path) -> "Instance":
        library = pydicom()
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pydicom's warnings may quote patient details
            try:
                header = library.dcmread(file, stop_before_pixels=True, force=True)
                # Decode the values now, while warnings that could quote a patient's name are off.
                # The per-frame groups are slow to decode and hold no names, so they are left.
                for element in header:
                    if element.VR == "SQ" and element.keyword != "PerFrameFunctionalGroupsSequence":
                        for item in element.value:
                            list(item.iterall())
            except Exception:  # pydicom's errors may quote patient details too
                raise ValueError(f"The DICOM header of {path.name} is broken or cut.") from None
            offset = file.tell()
        if "TransferSyntaxUID" not in header.file_meta:
            is_implicit, is_little = header.original_encoding
            ending = "" if is_implicit else ".1" if is_little else ".2"
            header.file_meta.TransferSyntaxUID = f"1.2.840.10008.1.2{ending}"
        return cls(path.absolute(), header, offset)

    @property
    def is_image(self) -> bool:
        """Whether it holds an image. If the file is cut before the size, its SOP class tells."""
        kind = self.header.get("SOPClassUID") or self.header.file_meta.get(
            "MediaStorageSOPClassUID"
        )
        return "BitsAllocated" in self.header or not kind or "Image Storage" in kind.name

    @property
    def is_slide(self) -> bool:
        """Whether its frames are the tiles of a whole-slide image."""
        return "TotalPixelMatrixRows" in self.header and self.frame_count > 1

    @property
    def is_enhanced(self) -> bool:
        return "PerFrameFunctionalGroupsSequence" in self.header

    @cached_property
    def frame_count(self) -> int:
        stated = str(self.header.get("NumberOfFrames") or 1)
        if not stated.isdigit():
            raise ValueError(f"The number of frames in {self.path.name} is not a number.")
        limits.require_at_most(int(stated), limits.MOST_PIECES, "frames")
        return int(stated)

    @cached_property
    def frames(self) -> list["DicomFrame"]:
        if self.mosaic:
            return [DicomFrame(self, 0, tile) for tile in range(self.mosaic.count)]
        return [DicomFrame(self, index) for index in range(self.frame_count)]

    def private_number(self, group: int, creator: str, element: int) -> float | None:
        with suppress(KeyError, IndexError, TypeError, ValueError):
            return float(np.ravel(self.header.private_block(group, creator)[element].value)[0])
        return None

    @property
    def is_marked_as_mosaic(self) -> bool:
        return "MOSAIC" in (self.header.get("ImageType") or ())

    @cached_property
    def mosaic(self) -> Mosaic | None:
        """``None`` also for a mosaic whose private tags were removed, as anonymisers may do."""
        if not self.is_marked_as_mosaic or self.frame_count > 1:
            return None
        count, direction = self.private_number(*_MOSAIC_SLICES), None
        with suppress(Exception), warnings.catch_warnings():  # the CSA header is often damaged
            warnings.simplefilter("ignore")
            from nibabel.nicom import csareader

            csa = csareader.get_csa_header(self.header)
            count = csareader.get_n_mosaic(csa) or count
            normal = np.cross(*np.reshape(self.header.ImageOrientationPatient, (2, 3)))
            direction = 1 if csareader.get_slice_normal(csa) @ normal > 0 else -1
        mosaic = Mosaic(int(count or 0), direction)
        sides = self.header.get("Rows"), self.header.get("Columns")
        fits = mosaic.count > 0 and all(side and side % mosaic.side == 0 for side in sides)
        return mosaic if fits else None


@dataclass(frozen=True, repr=False)
class DicomFrame:
    """One 2-D image in a DICOM file. It may be a slice, a time point or a tile of a slide.

    ``index`` counts the file's stored frames, and ``tile`` the slices of a mosaic.
    """

    instance: Instance
    index: int
    tile: int = 0

    def get(self, keyword: str, group: str = "") -> Any:
        """Look a tag up in the frame's functional ``group``, the shared one, then the header."""
        holders = self._groups if group else []
        items = [item for holder in holders for item in (holder.get(group) or [])[:1]]
        values = (each.get(keyword) for each in (*items, self.instance.header))
        return next((value for value in values if value not in (None, "")), None)

    @cached_property
    def _groups(self) -> list["Dataset"]:
        own = self.instance.header.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.instance.header.get("SharedFunctionalGroupsSequence") or []
        return [*own[self.index : self.index + 1], *shared[:1]]

    def numbers(self, count: int, keyword: str, group: str = "") -> np.ndarray | None:
        try:
            values = np.array(self.get(keyword, group), float).reshape(count)
        except (TypeError, ValueError):
            return None
        return values if np.isfinite(values).all() else None

    def number(self, keyword: str, group: str = "") -> float | None:
        values = self.numbers(1, keyword, group)
        return None if values is None else float(values[0])

    @property
    def shape(self) -> tuple[int, int]:
        side = self.instance.mosaic.side if self.instance.mosaic else 1
        return self.instance.header.Rows // side, self.instance.header.Columns // side

    @property
    def region(self) -> tuple[slice, ...]:
        """The part of the stored frame that it fills: all of it, except in a mosaic."""
        cell = divmod(self.tile, self.instance.mosaic.side if self.instance.mosaic else 1)
        return tuple(slice(i * n, (i + 1) * n) for i, n in zip(cell, self.shape, strict=True))

    @cached_property
    def position(self) -> Any:
        """The position of the first pixel's centre, in millimetres, or ``None``."""
        stated = self.numbers(3, "ImagePositionPatient", "PlanePositionSequence")
        if stated is None or not self.instance.is_marked_as_mosaic:
            return stated
        mosaic, step = self.instance.mosaic, self.slice_spacing
        if not mosaic or not step or self.directions is None or self.spacing is None:
            return None
        # The header gives the corner that the first slice would have if it had the mosaic's size.
        across, down = self.directions.reshape(2, 3)
        margin_y, margin_x = self.spacing * self.shape * (mosaic.side - 1) / 2
        height = self.tile * abs(step) * (mosaic.direction or 1)
        return stated + margin_x * across + margin_y * down + height * np.cross(across, down)

    @cached_property
    def directions(self) -> Any:
        """The unit vectors along a row and down a column, as six numbers, or ``None``."""
        return self.numbers(6, "ImageOrientationPatient", "PlaneOrientationSequence")

    @cached_property
    def spacing(self) -> Any:
        """The distances between rows and between columns, in millimetres, or ``None``."""
        return self.numbers(2, "PixelSpacing", "PixelMeasuresSequence")

    @property
    def slice_spacing(self) -> float | None:
        """The stated distance between slices, in mm. Their positions are more reliable."""
        group = "PixelMeasuresSequence"
        return self.number("SpacingBetweenSlices", group) or self.number("SliceThickness", group)

    @cached_property
    def scaling(self) -> tuple[float, float]:
        group = "PixelValueTransformationSequence"
        slope = self.number("RescaleSlope", group) or self.number("DoseGridScaling") or 1.0
        return slope, self.number("RescaleIntercept", group) or 0.0

    @cached_property
    def b_value(self) -> float | None:
        """The diffusion weighting in s/mm², from the standard tag or else from the maker's."""
        if (stated := self.number("DiffusionBValue", "MRDiffusionSequence")) is not None:
            return stated
        private = (self.instance.private_number(*tag) for tag in _B_VALUES)
        return next((b % _GE_B_VALUE_OFFSET for b in private if b is not None), None)

    @cached_property
    def contrast(self) -> tuple[str, float, float, float, float]:
        """What, other than time, tells two images of one slice apart."""
        return (
            str(self.get("FrameType", "MRImageFrameTypeSequence") or self.get("ImageType")),
            self.number("EchoTime") or self.number("EffectiveEchoTime", "MREchoSequence") or 0,
            self.b_value or 0,
            self.number("InversionTime") or 0,
            self.number("FlipAngle", "MRTimingAndRelatedParametersSequence") or 0,
        )

    @cached_property
    def times(self) -> tuple[float | None, ...]:
        """Each way in which a header may give the time: an index, then three in milliseconds."""
        trigger = self.number("NominalCardiacTriggerDelayTime", "CardiacSynchronizationSequence")
        return (
            self.number("TemporalPositionIdentifier")
            or self.number("TemporalPositionIndex", "FrameContentSequence"),
            self.number("FrameReferenceTime"),
            self.number("TriggerTime") if trigger is None else trigger,
            self._clock_time(),
        )

    def _clock_time(self) -> float | None:
        day, time = self.get("AcquisitionDate") or "20000101", self.get("AcquisitionTime")
        text = self.get("FrameAcquisitionDateTime", "FrameContentSequence") or (
            f"{day}{time}".replace(":", "") if time else self.get("AcquisitionDateTime")
        )
        with suppress(ValueError, AttributeError):
            return 1000 * pydicom().valuerep.DT(text).replace(tzinfo=UTC).timestamp()
        return None

    @cached_property
    def instance_order(self) -> tuple[float, float, int, int]:
        """A sort key. Philips's own tag leads, as it numbers diffusion images out of order."""
        acquired = self.instance.private_number(*_PHILIPS_DIFFUSION_ORDER) or 0
        return acquired, self.number("InstanceNumber") or 0, self.index, self.tile
