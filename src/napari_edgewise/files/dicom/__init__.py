"""DICOM, through pydicom. Nothing that could name the patient leaves the headers."""

from .reading import read, read_files, read_record
from .series import SUFFIXES, Series, files_in, grouped, recognises
from .writing import can_write, is_series, write

__all__ = [
    "SUFFIXES", "Series", "can_write", "files_in", "grouped", "is_series", "read",
    "read_files", "read_record", "recognises", "write",
]  # fmt: skip
