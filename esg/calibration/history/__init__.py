"""Fitting volatilities, mean reversions and correlations to history."""
