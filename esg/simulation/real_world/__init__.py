"""The drifts that turn risk-neutral paths into real-world ones."""
