"""What a scenario set is, however it was made.

- `run` has its size and its dates, `variables` the names of what it holds, and `columns` its table.
- `paths` is a block of its scenarios, from which bonds, swaps and credit indices are read.
- `source` gives those blocks, and fits the `corrections/` that act on a whole set.
- `store/` is a set on disk, and `workers` spreads blocks over threads or a cluster.
"""
