"""The Noise report panel."""
