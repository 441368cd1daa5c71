"""What liability models' files look like. Exports write by this, and outside files are read by it.

All of it follows public examples, not the vendors' specifications.
"""
