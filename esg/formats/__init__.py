"""Other people's layouts of scenario files. `esg export` writes each, and all but xlsx are read.

Start at `catalogue`, which lists the layouts and has the functions that the rest of esg calls.

- `tables/` has the layouts of one file: csv, xlsx, moodys, prophet and fac.
- `simbel/` has SimBEL's folder of files.
- `writing/` has what every export needs: its options, its plan, its dates and its values.
- `outside` has what every reader gives, and `text` and `rows` handle delimited text.

The layouts follow public examples of the vendors' files, and not their specifications.
"""
