"""Widgets, layers and samples (private). The only code that imports napari or Qt."""
