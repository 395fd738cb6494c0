"""Numerical evidence that only tells a search to stop."""
