"""Compiled programs: made ahead of their use, and kept on disk between runs."""
