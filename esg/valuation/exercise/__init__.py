"""Early exercise and optimal surrender, by least-squares Monte Carlo (LSMC).

`product` has the class to derive from, `terms` what it states, and `markets` what the model adds.
`contract` reads all that from a block of paths, and `rule` fits and applies the exercise rule.
`training` supplies the paths to fit on, and `batches` gives the pricer the cash flows that follow.
"""
