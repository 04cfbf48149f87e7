"""A series' frames as a lazy array of true values, such as Hounsfield units."""

import itertools
import struct
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, BinaryIO
from weakref import WeakKeyDictionary

import imagecodecs
import numpy as np
from numpy.typing import DTypeLike

from ...engine.layout import Region, extent
from .. import arrays
from .headers import DicomFrame, Instance, pydicom

if TYPE_CHECKING:
    from pydicom import Dataset

# The JPEGs for which pydicom would need a further library, one of them under the GPL.
_LOSSLESS_JPEG = ("1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70")
_EXTENDED_JPEG = "1.2.840.10008.1.2.4.51"
_JPEG_LS = ("1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81")
_JPEG_2000 = tuple(f"1.2.840.10008.1.2.4.{number}" for number in (90, 91, 201, 202, 203))
_END_OF_FRAGMENTS = b"\xfe\xff\xdd\xe0"
_PIXEL_KEYWORDS = {0x10: "PixelData", 0x08: "FloatPixelData", 0x09: "DoubleFloatPixelData"}
# For each compressed file, the offsets at which its frames start and the last one ends.
_FRAME_OFFSETS: WeakKeyDictionary[Instance, list[int]] = WeakKeyDictionary()


def _seek_pixels(file: BinaryIO, instance: Instance) -> dict[str, str]:
    """Seek to the first pixel. Returns the element's keyword and type, for pydicom's decoders."""
    file.seek(instance.pixel_offset)
    order = "<" if instance.header.file_meta.TransferSyntaxUID.is_little_endian else ">"
    _, element, kind = struct.unpack(f"{order}HH2s2x", file.read(8))
    # Some files break their own transfer syntax, so look for an explicit type code. Without one,
    # these bytes are part of a length, which is even and so cannot start with "O" or "U".
    is_explicit = kind in (b"OB", b"OW", b"OF", b"OD", b"UN")
    file.seek(4 * is_explicit, 1)
    representation = kind.decode() if is_explicit else "OW"
    return {"pixel_keyword": _PIXEL_KEYWORDS[element], "pixel_vr": representation}


def _frame_offsets(instance: Instance) -> list[int]:
    """The file offsets of the compressed frames. Cached, since finding them walks the file."""
    if instance not in _FRAME_OFFSETS:
        encaps, count = pydicom().encaps, instance.frame_count
        with instance.path.open("rb") as file:
            _seek_pixels(file, instance)
            table = file.tell()
            encaps.parse_basic_offsets(file)
            _, fragments = encaps.parse_fragments(file)
            file.seek(fragments[-1] + 4)
            end = file.seek(int.from_bytes(file.read(4), "little"), 1)
            if file.read(4) != _END_OF_FRAGMENTS:
                raise EOFError
            counts = [len(fragments)] if count == 1 else [1] * len(fragments)
            if len(counts) > count:  # some frames take several fragments
                file.seek(table)
                frames = encaps.generate_fragmented_frames(file, number_of_frames=count)
                counts = [len(frame) for frame in frames]
        firsts = itertools.accumulate(counts, initial=0)
        _FRAME_OFFSETS[instance] = np.take([*fragments, end], list(firsts)).tolist()
    return _FRAME_OFFSETS[instance]


def _is_complete(instance: Instance) -> bool:
    header, syntax = instance.header, instance.header.file_meta.TransferSyntaxUID
    if syntax.is_deflated:
        return True
    if syntax.is_compressed:
        return len(_frame_offsets(instance)) > instance.frame_count
    values = instance.frame_count * header.Rows * header.Columns * samples_of(header, True)
    with instance.path.open("rb") as file:
        _seek_pixels(file, instance)
        return file.tell() + values * header.BitsAllocated // 8 <= instance.path.stat().st_size


def require_complete(instance: Instance) -> None:
    header, name = instance.header, instance.path.name
    syntax = header.file_meta.TransferSyntaxUID
    if not syntax.is_transfer_syntax:
        raise ValueError(f"{name} is compressed in a private way, which is not read.")
    if "MPEG" in syntax.name or "HEVC" in syntax.name:
        raise ValueError(f"{name} holds a video ({syntax.name}), which is not read.")
    try:
        has_size = all(header.get(key) for key in ("Rows", "Columns", "BitsAllocated"))
        is_whole = has_size and _is_complete(instance)
    except (EOFError, LookupError, ValueError, struct.error):
        is_whole = False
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


def compressed_frame(frame: DicomFrame) -> bytes:
    start, end = _frame_offsets(frame.instance)[frame.index : frame.index + 2]
    with frame.instance.path.open("rb") as file:
        file.seek(start)
        return b"".join(pydicom().encaps.generate_fragments(file.read(end - start)))


def _decode_with_imagecodecs(frame: DicomFrame) -> np.ndarray:
    header, library, code = frame.instance.header, pydicom(), compressed_frame(frame)
    syntax = header.file_meta.TransferSyntaxUID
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
    # JPEG stores no sign, so negative values arrive in two's complement and are converted back.
    return (values.astype(np.int64) - low) % (high - low + 1) + low if low else values


@lru_cache(maxsize=1)
def _inflated(instance: Instance) -> "Dataset":
    """A deflated file can only be read whole, so the last one is kept for its other frames."""
    return pydicom().dcmread(instance.path, force=True)


def _decode_with_pydicom(frame: DicomFrame) -> np.ndarray:
    """Decode with the parsed header. Given a path, pydicom would parse it again for each frame."""
    instance, library = frame.instance, pydicom()
    syntax = instance.header.file_meta.TransferSyntaxUID
    if syntax.is_deflated:
        return library.pixels.pixel_array(_inflated(instance), index=frame.index)
    decoder = library.pixels.get_decoder(syntax)
    options = library.pixels.as_pixel_options(instance.header)
    options.setdefault("bits_stored", instance.header.BitsAllocated)
    if syntax.is_compressed:
        options |= {"number_of_frames": 1, "extended_offsets": None}
        return decoder.as_array(library.encaps.encapsulate([compressed_frame(frame)]), **options)[0]
    with instance.path.open("rb") as file:
        options |= _seek_pixels(file, instance)
        return decoder.as_array(file, index=frame.index, **options)[0]


def stored_values(frame: DicomFrame) -> np.ndarray:
    """The whole stored frame: grey values and palette indices as they are, and colours as RGB."""
    instance, syntax = frame.instance, frame.instance.header.file_meta.TransferSyntaxUID
    try:
        if syntax in (*_LOSSLESS_JPEG, _EXTENDED_JPEG, *_JPEG_LS, *_JPEG_2000):
            return _decode_with_imagecodecs(frame)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _decode_with_pydicom(frame)
    except OSError:
        raise
    except Exception as error:  # each decoder has its own kinds
        reason = str(error).splitlines()[0][:120] if str(error) else type(error).__name__
        raise ValueError(
            f"The pixels of {instance.path.name} ({syntax.name}) cannot be decoded: {reason}."
        ) from None


def true_values(frame: DicomFrame) -> np.ndarray:
    values = stored_values(frame)[frame.region]
    header, tools = frame.instance.header, pydicom().pixels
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


def value_type(frames: Sequence[DicomFrame]) -> DTypeLike:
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
    instances = {frame.instance for frame in frames}
    stored = [end for instance in instances for end in stored_range(instance.header)]
    ends = [end * s + i for end in (min(stored), max(stored)) for s, i in scalings]
    is_whole = all(number == round(number) for scaling in scalings for number in scaling)
    if is_whole and min(ends) >= -(2**15) and max(ends) < 2**15:
        return np.int16
    return np.float32 if header.BitsAllocated <= 16 else np.float64


class Frames(arrays.Stored):
    def __init__(self, frames: Sequence[DicomFrame], stack: Sequence[int]) -> None:
        samples = samples_of(frames[0].instance.header)
        plane = [*frames[0].shape, samples][: 2 + (samples > 1)]
        super().__init__([*stack, *plane], value_type(frames), [1] * len(stack) + plane)
        self.frames, self.stack = frames, tuple(stack)

    def read(self, region: Region) -> np.ndarray:
        outer, inner = region[: len(self.stack)], region[len(self.stack) :]
        block = np.empty(extent(region), self.dtype)
        planes = block.reshape(-1, *extent(inner))
        for plane, index in zip(planes, arrays.indices(outer), strict=True):
            frame = self.frames[int(np.ravel_multi_index(index, self.stack)) if index else 0]
            plane[...] = true_values(frame)[inner]
        return block
