"""How the time to read a file grows with its frames, in each format. Ten is in proportion."""

import gc
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pydicom
import tifffile
from common import describe_machine, heading, row
from pydicom import uid

from napari_edgewise import files

FEW, MANY, SIDE, ROUNDS = 100, 1000, 64, 3


def item(**tags):
    made = pydicom.Dataset()
    made.update(tags)
    return [made]


def dicom(path, data, syntax=uid.ExplicitVRLittleEndian, **tags):
    (header,) = item(SOPClassUID=uid.MRImageStorage, SeriesInstanceUID="2.25.1", **tags)
    header.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    header.set_pixel_data(data, "MONOCHROME2", 16)
    if syntax.is_compressed:
        one = pydicom.pixels.get_encoder(syntax).encode(header, index=0)
        header.PixelData = pydicom.encaps.encapsulate([one] * len(data), has_bot=False)
        header["PixelData"].VR = "OB"
    header.file_meta.TransferSyntaxUID = syntax
    header.save_as(path, enforce_file_format=True)


def enhanced(path, data, syntax=uid.ExplicitVRLittleEndian):
    places = (item(ImagePositionPatient=[0, 0, z]) for z in range(len(data)))
    frames = [item(PlanePositionSequence=place)[0] for place in places]
    dicom(path, data, syntax, PerFrameFunctionalGroupsSequence=frames)


def series(path, data):
    path.mkdir()
    for z, plane in enumerate(data):
        dicom(path / str(z), plane, ImagePositionPatient=[0, 0, z])


def page_by_page(path, data, **options):
    with tifffile.TiffWriter(path) as tiff:
        for plane in data:
            tiff.write(plane, **options)


def czi(path, data):
    from pylibCZIrw.czi import create_czi

    with create_czi(str(path)) as file:
        for t, plane in enumerate(data):
            file.write(plane, plane={"T": t})


def ours(path, data):
    files.write(files.Picture(data, "TYX"), path, {}, lambda _: None)


SCANIMAGE = {"metadata": None, "software": "SI.hChannels.channelSave = [1;2]"}
WRITERS = {
    "DICOM, enhanced": (".dcm", enhanced),
    "DICOM, RLE": (".dcm", partial(enhanced, syntax=uid.RLELossless)),
    "DICOM, deflated": (".dcm", partial(enhanced, syntax=uid.DeflatedExplicitVRLittleEndian)),
    "DICOM, a file per slice": ("", series),
    "TIFF, ImageJ": (".tif", partial(tifffile.imwrite, imagej=True)),
    "TIFF, appended pages": (".tif", page_by_page),
    "TIFF, ScanImage": (".tif", partial(page_by_page, **SCANIMAGE)),
    "CZI": (".czi", czi),
} | {
    each.title: (each.suffixes[0], ours)
    for name, each in files.FORMATS.items()
    if name not in ("tiff", "imagej", "dicom")
}


def seconds(path):
    times = []
    for _ in range(ROUNDS):
        gc.collect()
        start = time.process_time()
        files.read(path)
        times.append(time.process_time() - start)
    return min(times)


def main():
    describe_machine()
    heading("Reading", "format", f"{FEW} frames, ms", f"{MANY} frames, ms", "ratio")
    data = np.random.default_rng(0).poisson(3, (MANY, SIDE, SIDE)).astype(np.uint16)
    for name, (suffix, write) in WRITERS.items():
        with tempfile.TemporaryDirectory() as folder:
            times = []
            for count in FEW, MANY:
                write(path := Path(folder) / f"{count}{suffix}", data[:count])
                times.append(1000 * seconds(path))
        row(name, *map(round, times), times[1] / times[0])


if __name__ == "__main__":
    main()
