"""Market-consistent valuation of a book of products, by Monte Carlo.

`books` reads a book, and `products` and `with_profits` say what its lines pay, on the interface in
`product`. `valuer` runs a valuation: `pricer` prices each block of paths, `block_sums` reduces it
to sums, and `estimation` turns those into `results`. `sensitivities` repeats that on bumped models.
"""
