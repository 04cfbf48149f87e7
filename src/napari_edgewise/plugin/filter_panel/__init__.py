"""The panel of a filter, with its preview."""
