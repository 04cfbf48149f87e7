"""Recipes, files and the batch command (private). Nothing here imports Qt or napari."""
