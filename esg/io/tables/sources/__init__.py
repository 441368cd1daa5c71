"""The cells of text files and workbooks, before any is given a meaning."""
