"""Corrections over a whole set."""
