"""Random numbers, and samplers of the distributions that the schemes need."""
