"""Noise that differs from plane to plane and from place to place, or lies on enlarged pixels."""
