"""The columns of a table as they were given, and the time steps of its rows."""
