"""The equations of an economy, with their parameters and their closed-form prices.

A `Model` (model.py) holds components and their correlation. A `Component` (component.py) is one
equation: rates (rates/), an index (indices/) or credit (credit/). Nothing here simulates.
"""
