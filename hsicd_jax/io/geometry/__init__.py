"""Where pixels lie: comparing, resampling and joining grids, and ground area."""
