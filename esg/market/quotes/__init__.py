"""Swaption and option quotes, and their files."""
