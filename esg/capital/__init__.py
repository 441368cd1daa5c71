"""Market-risk capital: the standard formula, and the distribution of own funds after one year."""
