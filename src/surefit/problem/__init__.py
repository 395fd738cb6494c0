"""What the user states: a model, data, ranges, error bounds and noise."""
