"""The Sphinx extension behind the manual's site, and the reference that it makes from the code."""
