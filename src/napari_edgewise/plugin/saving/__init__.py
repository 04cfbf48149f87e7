"""Saving layers: the writer that napari calls, and the work behind the Save result button."""
