"""OME-Zarr. Versions up to 0.5 are read, and 0.4, which most viewers open, is written."""

from .reading import is_node, read, read_record, recognises
from .writing import write

__all__ = ["is_node", "read", "read_record", "recognises", "write"]
