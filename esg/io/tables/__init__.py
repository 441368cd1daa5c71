"""Reading users' CSV files and workbooks as tables. This package knows no finance.

Start at `table`, which shows how a reader uses the package. A file passes through these steps:

1. `sources` turns its bytes into a `Grid` of raw cells.
2. `header` and `layout` find the header and the data among titles and notes.
3. `lookup` matches the columns to the names that a reader asks for, and accounts for all others.
4. `column` reads a column as numbers, rates, terms or dates. It rests on `terms`, on `cell_run`
   for single cells, and on the parsers in `cells`.

`labels`, `scales` and `corner` interpret what headers and titles say, and `hints` words the keys
that a message proposes. `shapes` has the tables with dates or names down the side.
"""
