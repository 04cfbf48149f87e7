"""Layers as the user sees them: the meaning of their axes, their place and their looks."""
