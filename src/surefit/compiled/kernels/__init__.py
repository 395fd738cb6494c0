"""The entry points that are compiled, and what Python asks of each."""
