"""Mirroring an image at its borders, as tables for the kernel ``borders.mirror``.

A buffer has padding around its pixels, so that kernels can read neighbours without checking
bounds. The tables say which pixel each place in the padding repeats.
"""

from functools import lru_cache

import numpy as np

from ..kernels.jit import Indices

Triple = tuple[int, ...]


@lru_cache(maxsize=64)
def mirror_tables(
    shape: Triple, pad: Triple, depth: Triple, strides: Triple
) -> tuple[Indices, Indices, Indices]:
    """The tables that fill ``depth`` pixels of a padding ``pad`` wide.

    They are the start of each row of real pixels, the (target, source) columns to copy within
    those rows, and the (target, source) starts of the whole rows to copy afterwards.
    """
    places, origins = [], []
    for length, margin, far, stride in zip(shape, pad, depth, strides, strict=True):
        places.append((np.arange(-far, length + far, dtype=np.int64) + margin) * stride)
        inside = places[-1][far : far + length]
        origins.append(np.pad(inside, far, "symmetric"))
    lines, their_origins = (np.add.outer(z, y).ravel() for z, y, _ in (places, origins))

    def pairs(targets: Indices, sources: Indices) -> Indices:
        return np.stack([targets, sources], axis=1)[targets != sources].ravel()

    return lines[lines == their_origins], pairs(places[2], origins[2]), pairs(lines, their_origins)
