"""Checking saved claims on the true functions. Nothing here imports `taylor` or `solver`."""
