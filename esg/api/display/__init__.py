"""How a notebook shows sets, curves, models and results. They reach it through `esg.display`.

`pages` and `plots` each have a function `of_KIND` for every kind of object. Those import the parts
of the reports that they need, so that showing a curve does not wait for the code of a validation.
"""
