"""Reading a curve's quotes from the files in which curves are published.

`reader` tells the layouts apart. `eiopa` has EIOPA's, `by_term` and `dated` have histories with a
curve in each row, and `layout` finds the curve in any other table. `conventions` then says what
kind of rate the figures are.
"""
