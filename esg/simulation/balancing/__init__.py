"""Balanced sets: a large pool of paths, halved again and again so that the halves agree."""
