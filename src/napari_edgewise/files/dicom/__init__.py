"""DICOM, through pydicom. Patient details are copied only into results that are DICOM too."""

from .headers import SUFFIXES, recognises
from .reading import read, read_files, read_record
from .series import Series, files_of, grouped, is_index
from .writing import can_write, is_series, write

__all__ = [
    "SUFFIXES", "Series", "can_write", "files_of", "grouped", "is_index", "is_series", "read",
    "read_files", "read_record", "recognises", "write",
]  # fmt: skip
