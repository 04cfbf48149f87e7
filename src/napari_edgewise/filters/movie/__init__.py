"""Letting the frames of a movie help each other, before each is filtered."""
