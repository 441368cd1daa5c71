"""Means, standard errors, intervals and regression, for samples of any origin.

Nothing here knows a run or a model. How a sample was drawn is told by `groups.Sampling`.

- `groups` splits scenarios that are not independent into groups that are.
- `standard_errors` has the formula for each way of sampling.
- `running_moments` gathers means and their errors block by block.
- `estimates` has figures that carry their errors through sums, and their 95% intervals.
- `control_variates` lowers the error of a mean by regression on values whose means are known.
- `quantiles` has the value at risk and the expected shortfall.
- `regression` fits the proxy functions of least-squares Monte Carlo.
- `time_series` has standard errors for estimates from market history.
"""
