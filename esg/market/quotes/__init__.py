"""Readers of market quotes: swaptions, caps, options, exchange-rate smiles and credit spreads.

They turn a user's file into arrays of decimals, and know no model. `docs/reference/quotes.md`
shows the layouts that each accepts.
"""
