"""Runs the command line as `python -m esg`."""

from esg.cli.main import main

if __name__ == "__main__":
    main()
