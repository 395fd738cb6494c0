"""From a table to the rows of a problem: its source, its labels and its time steps."""
