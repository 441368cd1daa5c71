"""Tests of the prices that a set gives: against its model, and against the market."""
