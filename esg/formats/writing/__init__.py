"""Scenario sets in the layouts that liability models read."""
