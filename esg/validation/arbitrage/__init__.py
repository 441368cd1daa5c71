"""Tests that the delivered values are free of arbitrage, and agree with each other."""
