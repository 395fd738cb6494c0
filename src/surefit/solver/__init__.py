"""Searches over boxes: what they share, and a folder for each."""
