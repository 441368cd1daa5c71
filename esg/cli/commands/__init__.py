"""The subcommands: one module for each, with a `command` whose docstring is its help text.

`esg --help` imports them all, so each imports from `esg.api` only once it runs.
"""
