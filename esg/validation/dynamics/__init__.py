"""Tests of a set against its model's equations, its scheme and its random numbers."""
