"""Discount curves: how they are read, extrapolated and shocked.

`definition` turns a user's `curve` table into a `Curve`. Its rates come from `files`, from a
formula in `parametric` or from the table itself, and are held as `Quoted`. `smith_wilson` and
`convergence` extrapolate them to an ultimate forward rate, and `shocks` stresses the result.
"""
