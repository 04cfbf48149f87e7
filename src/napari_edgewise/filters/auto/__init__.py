"""Auto denoise, which picks a method and runs it."""
