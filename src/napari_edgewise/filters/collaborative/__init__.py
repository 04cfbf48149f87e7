"""The collaborative Wiener filter."""
