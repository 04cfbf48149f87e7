"""The Compare widget, with one module for each of its tabs."""
