"""A small network, trained once on simulated images, that takes the measured noise as an input."""
