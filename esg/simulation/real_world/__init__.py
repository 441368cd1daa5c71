"""The drifts that turn risk-neutral paths into real-world ones.

`targets` solves for the `Drifts` that meet a model's views, starting from the risk-neutral `means`.
`premiums` says what returns over cash those drifts imply.
"""
