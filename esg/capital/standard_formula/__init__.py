"""The market module of the Solvency II standard formula."""
