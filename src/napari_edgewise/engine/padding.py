"""Which pixel each one of a buffer's padding repeats."""

from functools import lru_cache

import numpy as np

from ..kernels.jit import Indices

Triple = tuple[int, ...]


@lru_cache(maxsize=64)
def mirror_tables(
    shape: Triple, pad: Triple, depth: Triple, strides: Triple
) -> tuple[Indices, Indices, Indices]:
    """The rows, columns and lines with which the kernel fills the padding to a given depth."""
    places, origins = [], []
    for length, margin, far, stride in zip(shape, pad, depth, strides, strict=True):
        places.append((np.arange(-far, length + far, dtype=np.int64) + margin) * stride)
        inside = places[-1][far : far + length]
        origins.append(np.pad(inside, far, "symmetric"))
    lines, their_origins = (np.add.outer(z, y).ravel() for z, y, _ in (places, origins))

    def pairs(targets: Indices, sources: Indices) -> Indices:
        return np.stack([targets, sources], axis=1)[targets != sources].ravel()

    return lines[lines == their_origins], pairs(places[2], origins[2]), pairs(lines, their_origins)
