"""The schemes that step a Heston variance and its index."""
