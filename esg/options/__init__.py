"""The options that are at once keys, flags and keywords, each declared in one place.

A family of options is a plain class with an annotated attribute for each option:

    class QuoteOptions(TableOptions):
        shift: Annotated[
            Number | None,
            Option("Of shifted log-normal swaption volatilities.", "RATE", files=SWAPTIONS),
        ] = None

All else follows from that attribute:

- The class that holds the checked values inherits the family, which gives the key `shift`.
- `esg.cli.flags` reads the family, which gives the flag `--shift RATE` and its help.
- `esg.api` passes its keywords on to the key, for the kinds of file that the option names.

`esg --help` imports this package, so it imports nothing but the standard library and `esg.errors`.
"""
