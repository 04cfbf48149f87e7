"""Vila and Bolon's rank-order filter, and the anisotropy that steers it."""
