"""What several products share: holdings, bonds, decrements and the market's basis."""
