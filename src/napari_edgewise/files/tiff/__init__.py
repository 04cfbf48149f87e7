"""TIFF: plain, ImageJ and OME."""

from .reading import header, read, read_record, recognises
from .writing import write

__all__ = ["header", "read", "read_record", "recognises", "write"]
