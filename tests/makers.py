"""Small files of each kind, written by other libraries than ours."""

import numpy as np
import pydicom
import tifffile
import zarr
from pydicom import uid

from napari_edgewise import files

PATIENT = "Quillfeather^Zebedee"
TURNED = [0.8, 0.6, 0, 0, 0, -1]


def values(*shape, top=200, dtype="u2", seed=0):
    return np.random.default_rng(seed).integers(0, top, shape).astype(dtype)


def through(picture, path, format=None):
    """Written and read again, with the remarks."""
    remarks = files.write(picture, path, {}, lambda _: None, None, files.FORMATS.get(format))
    return files.read(path), " ".join(remarks)


def ome_zarr(path, data, axes, scale, version=2, **more):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group.create_array("0", shape=data.shape, dtype=data.dtype)[...] = data
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    axes = [dict(zip(("name", "type", "unit"), each, strict=False)) for each in axes]
    attributes = {"multiscales": [{"axes": axes, "datasets": [level]}], **more}
    group.attrs.update(attributes if version == 2 else {"ome": attributes | {"version": "0.5"}})


def ome_set(folder, data, companion=None):
    """One plane to a file. With a ``companion``, the files that are not it point to it."""
    names = [f"z{z}.ome.tif" for z in range(len(data))]
    ids = {name: f"urn:uuid:{n:08}-0000-0000-0000-000000000000" for n, name in enumerate(names)}
    ids.setdefault(companion, "urn:uuid:99999999-0000-0000-0000-000000000000")
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{name}">{ids[name]}</UUID>'
        "</TiffData>"
        for z, name in enumerate(names)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
        f'SizeX="{data.shape[2]}" SizeY="{data.shape[1]}" SizeZ="{len(data)}" SizeC="1" SizeT="1" '
        f'PhysicalSizeZ="3"><Channel ID="Channel:0:0"/>{planes}</Pixels></Image>'
    )
    pointer = f'<BinaryOnly MetadataFile="{companion}" UUID="{ids[companion]}"/>'

    def xml(name):
        body = pointer if companion not in (None, name) else image
        space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
        return f'<?xml version="1.0"?><OME xmlns="{space}" UUID="{ids[name]}">{body}</OME>'

    for name, plane in zip(names, data, strict=True):
        tifffile.imwrite(folder / name, plane, description=xml(name), metadata=None)
    if companion not in (None, *names):
        (folder / companion).write_text(xml(companion))


def scan(path, pixels, series=1, photometric="MONOCHROME2", save=True, **tags):
    """A CT image that dciodvfy accepts."""
    header = pydicom.Dataset()
    header.file_meta = pydicom.dataset.FileMetaDataset()
    header.update(
        dict.fromkeys(
            ["PatientBirthDate", "PatientSex", "ReferringPhysicianName", "AccessionNumber", "KVP",
             "Manufacturer", "PositionReferenceIndicator", "AcquisitionNumber", "SliceThickness"],
        )
        | {"PatientName": PATIENT, "PatientID": "Quill77", "SeriesDescription": f"for {PATIENT}"}
        | {"StudyDate": "20200101", "StudyTime": "120000", "StudyID": "1", "Modality": "CT"}
        | {"SOPClassUID": uid.CTImageStorage, "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"]}
        | {"StudyInstanceUID": "2.25.1", "FrameOfReferenceUID": "2.25.2", "InstanceNumber": 1}
        | {"SeriesInstanceUID": f"2.25.10{series}", "SeriesNumber": series}
        | {"PatientPosition": "HFS", "BodyPartExamined": "HEAD", "PixelSpacing": [0.5, 0.25]}
        | {"ImageOrientationPatient": TURNED, "ImagePositionPatient": [0, 0, 0]}
        | {"RescaleSlope": 1, "RescaleIntercept": -1024}
    )  # fmt: skip
    header.set_pixel_data(pixels, photometric, min(12, 8 * pixels.itemsize))
    header.update(tags)
    if save:
        header.save_as(path, enforce_file_format=True)
    return header


def item(**tags):
    """A DICOM sequence of one item."""
    made = pydicom.Dataset()
    made.update(tags)
    return [made]


def series(folder, volume, number=1, heights=None, **tags):
    """Oblique slices 2 mm apart, whose names and numbers are out of order."""
    folder.mkdir(parents=True, exist_ok=True)
    normal = np.cross(TURNED[:3], TURNED[3:])
    for name, z in enumerate(np.random.default_rng(1).permutation(len(volume))):
        place = (heights or range(0, 99, 2))[z] * normal + [10, 20, 30]
        own = {"InstanceNumber": name, "ImagePositionPatient": place.round(4).tolist()}
        scan(folder / f"s{number}_{len(list(folder.iterdir()))}", volume[z], number, **own | tags)
