"""Savings policies that share in the book return of one fund."""
