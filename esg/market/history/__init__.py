"""Histories of rates, prices and exchange rates, read as their publishers ship them."""
