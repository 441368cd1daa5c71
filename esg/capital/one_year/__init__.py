"""The distribution of own funds after one year, by least-squares Monte Carlo."""
