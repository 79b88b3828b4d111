"""Sensor products: what each adds to its file format. They are tested on stand-ins only."""
