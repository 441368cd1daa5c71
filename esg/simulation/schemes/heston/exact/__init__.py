"""The Heston schemes that draw the variance from its exact law."""
