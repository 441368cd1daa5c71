"""Fitting volatilities, mean reversions and correlations to history: the work of `esg estimate`.

`estimator` leads. It has `histories` read each series and fit its component, with `rates` or
`indices`, and then `correlations` measure the pairs between their innovations. `means` and
`backtest` give figures that are reported and never written to the model.
"""
