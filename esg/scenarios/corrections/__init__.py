"""Corrections that make a whole set's sample moments exact, after it has been simulated."""
