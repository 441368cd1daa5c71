"""Reading a curve from the files in which curves are published."""
