"""Market data as users supply it: curves, quotes, histories, ratings and mortality."""
