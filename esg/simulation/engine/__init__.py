"""Turns random numbers into paths."""
