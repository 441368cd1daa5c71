"""Curves and quotes."""
