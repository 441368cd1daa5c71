"""The tables of a model file: parsing those that the user names, changing them and writing them."""
