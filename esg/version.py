"""The version, which every stored set records."""

__version__ = "0.3.0"
