"""The drifts that turn risk-neutral paths into real-world ones.

`targets` solves for the `Drifts` that meet a model's views, starting from the risk-neutral `means`.
`deviations` finds the mean `reversion` that sets how widely rates spread, with a `pilot` where
their variance is random, and `spreads` the drift of the credit clock. `premiums` says what returns
over cash all those imply.
"""
