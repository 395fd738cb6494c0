"""What a result says, in plain sentences and tables: one file for each task."""
