"""Finding and correcting what is neither specimen nor noise: impulses, stripes and pickup."""
