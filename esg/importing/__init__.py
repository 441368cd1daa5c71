"""Turns another generator's file, folder or workbook into a stored set without a model.

Start at `writer`. `keys` has what the user may say of the source, `reading` streams it and takes
its inventory, `sampling` finds antithetic pairs, and `picking` chooses a balanced subset.
"""
