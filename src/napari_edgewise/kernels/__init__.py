"""Numba kernels (private).

A kernel reads and writes flat, padded, contiguous float32 buffers. It is given ``rows``, the
index at which each row starts, and their ``width``; a neighbour is an index offset. So one
compiled kernel serves planes and volumes. Rows are rounded up to whole vectors, and the buffers
have room for that.

Kernels work on ``LANES`` adjacent pixels at once, with the vectors of ``simd``: ``load`` and
``store`` move them, ``splat`` repeats one number, and ``where`` takes the place of ``if``.

Most kernels sum differences from the centre pixel instead of the pixels themselves, so that float32
keeps faint detail on a bright background. ``first`` and ``second`` are sums of such differences and
of their squares. A ``guide`` is a smoothed copy of the image, used only to make decisions.

tests/kernels/test_twins.py checks the kernels against plain NumPy versions. Sizes of strips and
groups change only the speed, which ``scripts/benchmark speed`` measures.
"""
