"""A set on disk: its parts, its manifest, and how it is written and read."""
