"""The search for the parameters that fit a target best."""
