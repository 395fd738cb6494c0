"""The questions that a user can ask: one file, or one folder, for each."""
