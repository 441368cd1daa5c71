"""A set on disk: its parts and its manifest."""
