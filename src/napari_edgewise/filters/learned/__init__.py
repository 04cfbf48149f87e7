"""A small network, trained once on simulated images, that is told the measured noise."""
