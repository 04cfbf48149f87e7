"""Kuan's filter for speckle, and the restoration built on its gain."""
