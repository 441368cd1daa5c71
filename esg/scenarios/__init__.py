"""What a scenario set is: its run, its paths and columns, its corrections and its store."""
