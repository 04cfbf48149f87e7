"""A series' frames as a lazy array of true values, such as Hounsfield units."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import imagecodecs
import numpy as np
from numpy.typing import DTypeLike

from ...engine.layout import Region, extent
from .. import arrays
from .series import DicomFrame, Instance, pydicom

if TYPE_CHECKING:
    from pydicom import Dataset

# The JPEGs for which pydicom would need a further library, one of them under the GPL.
_LOSSLESS_JPEG = ("1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70")
_EXTENDED_JPEG = "1.2.840.10008.1.2.4.51"
_JPEG_LS = ("1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81")
_JPEG_2000 = tuple(f"1.2.840.10008.1.2.4.{number}" for number in (90, 91, 201, 202, 203))
_END_OF_FRAGMENTS = b"\xfe\xff\xdd\xe0"
# Room for the padding and signatures that may follow the pixels.
_TAIL_BYTES = 1 << 16


def require_complete(instance: Instance) -> None:
    header, name = instance.header, instance.path.name
    syntax = header.file_meta.TransferSyntaxUID
    if not syntax.is_transfer_syntax:
        raise ValueError(f"{name} is compressed in a private way, which is not read.")
    if not all(header.get(key) for key in ("Rows", "Columns", "BitsAllocated")):
        is_whole = False
    elif syntax.is_compressed:
        with instance.path.open("rb") as file:
            file.seek(-min(instance.rest, _TAIL_BYTES), 2)
            is_whole = _END_OF_FRAGMENTS in file.read()
    else:
        values = len(instance.frames) * header.Rows * header.Columns * samples_of(header, True)
        start = 8 if syntax.is_implicit_VR else 12  # the tag, type and length of the pixels
        is_whole = syntax.is_deflated or instance.rest >= start + values * header.BitsAllocated // 8
    if not is_whole:
        raise ValueError(f"{name} is cut short or incomplete: some of its pixels are missing.")


def samples_of(header: "Dataset", as_stored: bool = False) -> int:
    kind = header.get("PhotometricInterpretation")
    if as_stored and kind == "YBR_FULL_422":
        return 2
    return (
        3 if kind == "PALETTE COLOR" and not as_stored else int(header.get("SamplesPerPixel") or 1)
    )


def stored_range(header: "Dataset") -> tuple[int, int]:
    bits = int(header.get("BitsStored") or header.BitsAllocated)
    low = -(2 ** (bits - 1)) if header.get("PixelRepresentation") else 0
    return low, low + 2**bits - 1


def _decode_with_imagecodecs(frame: DicomFrame) -> np.ndarray:
    instance, library = frame.instance, pydicom()
    header, syntax = instance.header, instance.header.file_meta.TransferSyntaxUID
    with instance.path.open("rb") as file:
        file.seek(12 - instance.rest, 2)  # past the tag, type and length of the pixels
        code = library.encaps.get_frame(file, frame.index, number_of_frames=len(instance.frames))
    if syntax in _JPEG_LS:
        values = imagecodecs.jpegls_decode(code)
    elif syntax in _JPEG_2000:
        values = imagecodecs.jpeg2k_decode(code)
    elif samples_of(header, True) > 1:  # as stored, since the header says what the colours are
        values = imagecodecs.jpeg8_decode(code, colorspace="RGB", outcolorspace="RGB")
    else:
        values = imagecodecs.jpeg_decode(code)
    if values.ndim == 3 and values.shape[:2] != (header.Rows, header.Columns):
        values = np.moveaxis(values, 0, -1)
    if header.PhotometricInterpretation in ("YBR_FULL", "YBR_FULL_422"):
        return library.pixels.convert_color_space(values, "YBR_FULL", "RGB")
    low, high = stored_range(header)
    # JPEG knows no sign, so a negative value comes as its bits.
    return (values.astype(np.int64) - low) % (high - low + 1) + low if low else values


def stored_values(frame: DicomFrame) -> np.ndarray:
    """Grey values and palette indices as they are stored, and any colours as RGB."""
    instance, library = frame.instance, pydicom()
    syntax = instance.header.file_meta.TransferSyntaxUID
    try:
        if syntax in (*_LOSSLESS_JPEG, _EXTENDED_JPEG, *_JPEG_LS, *_JPEG_2000):
            return _decode_with_imagecodecs(frame)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not syntax.is_deflated and instance.header.preamble is not None:
                with suppress(ValueError):  # this reads one frame alone, but forgives less
                    return library.pixels.pixel_array(instance.path, index=frame.index)
            whole = library.dcmread(instance.path, force=True)
            whole.file_meta.TransferSyntaxUID = syntax
            return library.pixels.pixel_array(whole, index=frame.index)
    except OSError:
        raise
    except Exception as error:  # each decoder has its own kinds
        reason = str(error).splitlines()[0][:120] if str(error) else type(error).__name__
        raise ValueError(
            f"The pixels of {instance.path.name} ({syntax.name}) cannot be decoded: {reason}."
        ) from None


def _true_values(frame: DicomFrame) -> np.ndarray:
    values, header, tools = stored_values(frame), frame.instance.header, pydicom().pixels
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        colours = tools.apply_color_lut(values, header)[..., :3]
        is_wide = header.RedPaletteColorLookupTableDescriptor[2] == 16
        return colours >> 8 if is_wide and colours.dtype.itemsize == 2 else colours
    if header.get("ModalityLUTSequence"):
        return tools.apply_modality_lut(values, header)
    slope, intercept = frame.scaling
    return (
        values if (slope, intercept) == (1, 0) or values.ndim == 3 else values * slope + intercept
    )


def _value_type(frames: Sequence[DicomFrame]) -> DTypeLike:
    """The smallest type that holds every true value that the headers allow."""
    header = frames[0].instance.header
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        return np.uint8
    if header.get("ModalityLUTSequence"):
        return np.uint16
    if "PixelRepresentation" not in header and header.BitsAllocated > 16:
        return f"f{header.BitsAllocated // 8}"
    scalings = {frame.scaling for frame in frames}
    if scalings == {(1, 0)} or samples_of(header) > 1:
        return f"{'ui'[header.get('PixelRepresentation') or 0]}{-(-header.BitsAllocated // 8)}"
    stored = [end for frame in frames for end in stored_range(frame.instance.header)]
    ends = [end * s + i for s, i in scalings for end in (min(stored), max(stored))]
    is_whole = all(number == round(number) for scaling in scalings for number in scaling)
    if is_whole and min(ends) >= -(2**15) and max(ends) < 2**15:
        return np.int16
    return np.float32 if header.BitsAllocated <= 16 else np.float64


class Frames(arrays.Stored):
    def __init__(self, frames: Sequence[DicomFrame], stack: Sequence[int]) -> None:
        header = frames[0].instance.header
        plane = [header.Rows, header.Columns, samples_of(header)][: 2 + (samples_of(header) > 1)]
        super().__init__([*stack, *plane], _value_type(frames), [1] * len(stack) + plane)
        self.frames, self.stack = frames, tuple(stack)

    def read(self, region: Region) -> np.ndarray:
        outer, inner = region[: len(self.stack)], region[len(self.stack) :]
        block = np.empty(extent(region), self.dtype)
        planes = block.reshape(-1, *extent(inner))
        for plane, index in zip(planes, arrays.indices(outer), strict=True):
            frame = self.frames[int(np.ravel_multi_index(index, self.stack)) if index else 0]
            plane[...] = _true_values(frame)[inner]
        return block
