"""Numba kernels (private).

A kernel reads and writes flat, padded, contiguous float32 buffers. It is given ``rows``, the
index at which each row starts, and their ``width``; a neighbour is an index offset. So one
compiled kernel serves planes and volumes. Rows are rounded up to whole vectors, and the buffers
have room for that.
"""
