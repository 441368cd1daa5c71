"""Tests and descriptions of what a set's distributions look like, against views and history."""
