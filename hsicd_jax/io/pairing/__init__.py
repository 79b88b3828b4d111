"""Two dates become one `Pair`: common grid, bands, usable pixels and registration."""
