"""Simulated images, on which all of our networks are trained. No real image is read.

`scenes`, `dense_scenes` and `volumes` draw noise-free specimens, and `optics` draws blurs.
`detectors` adds noise and returns its noise model, for the networks that are told the noise.
`acquisitions` adds noise, processing and defects that have no formula, for the network that
measures the noise.
"""
