"""The quotes that a model is fitted to and tested against, with a module for each market.

`base.Target` is what the calibrator and its report ask of any quotes. `volatilities.Surface` adds
what validation asks of volatilities, in order to reprice them from scenarios. A new market is one
module with a subclass of either, and a line in `surfaces.py` that says which files it reads.
"""
