"""Other people's layouts of scenario files. `esg export` writes each, and `esg import` reads each.

Start at `catalogue`, which lists the layouts and has the functions that the rest of esg calls.

- `tables/` has the layouts of one file: csv, xlsx, moodys, prophet and fac.
- `described/` has any layout that a description file states, and the Academy's files.
- `simbel/` has SimBEL's folder of files, and `dnb/` DNB's workbook and CSV file.
- `writing/` has what every export needs: its options, its plan, its dates and its values.
- `outside` has what every reader gives. `source`, `text` and `rows` turn sheets and delimited text
  into numbers, `spool` holds those on the disk, and `days` and `units` say what they mean.

The layouts follow public examples of the vendors' files, and not their specifications.
"""
