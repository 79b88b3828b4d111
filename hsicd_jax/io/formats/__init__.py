"""File formats: how bytes become a `Cube`."""
