"""Models of assets, price indices and exchange rates."""
