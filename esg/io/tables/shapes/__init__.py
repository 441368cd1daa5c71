"""Tables of a known shape: dated series and labelled matrices."""
