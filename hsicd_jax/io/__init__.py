"""From users' files to a `Pair` and its labels, and from maps back to files."""
