"""Measuring the noise, and stabilising its variance (private: import from the package root)."""
