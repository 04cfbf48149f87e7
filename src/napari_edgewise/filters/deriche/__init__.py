"""Deriche's edge detector."""
