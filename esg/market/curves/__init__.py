"""Discount curves: how they are read, extended and shocked."""
