"""Other people's layouts of scenario files, for writing and for reading."""
