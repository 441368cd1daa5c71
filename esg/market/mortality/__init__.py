"""Mortality tables, and the files in which they are published."""
