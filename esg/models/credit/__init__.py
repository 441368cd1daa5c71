"""The model of ratings, spreads and defaults."""
