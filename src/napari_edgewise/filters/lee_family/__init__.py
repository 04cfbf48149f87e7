"""Lee's filter, and the two of Klaine et al. that iterate it."""
