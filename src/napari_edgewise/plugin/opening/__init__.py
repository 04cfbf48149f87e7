"""Ways to get an image into the viewer."""
