"""Another generator's scenarios once they are imported: a set with columns and no model.

- `run` has its dates and its sampling, and `inventory` what it holds and where that came from.
- `market` has today's prices, as its row at time 0 gives them.
- `paths` answers from its columns, and `interpolation` fills in the terms between them.

`esg.importing` makes such a set, and `esg.scenarios.store.imported_set` opens it.
"""
