"""The `esg` command. Each subcommand parses its flags, calls `esg.api`, and prints the result."""
