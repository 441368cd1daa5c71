"""Fitting models to market quotes, and in the subpackage `history` to time series."""
