"""The schemes that Singor (2009) tried and rejected, for `esg study` to measure."""
