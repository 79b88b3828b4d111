"""Dates that arrive as many files: folders, name patterns and archives."""
