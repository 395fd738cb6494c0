"""Searches over boxes. Nothing here knows of models, data or time."""
