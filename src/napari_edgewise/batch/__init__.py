"""Recipes, the runner and the command line (private). Nothing here imports Qt or napari."""
