"""The questions that a user can ask, one to a file."""
