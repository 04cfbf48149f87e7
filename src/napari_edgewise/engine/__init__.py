"""The one path that every filter takes: checks, conversion, tiles, threads, Dask (private)."""
