"""Deconvolution under the measured noise. Start at deconvolve.py."""
