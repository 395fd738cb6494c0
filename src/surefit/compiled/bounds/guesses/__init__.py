"""Guesses that the bounds check before they use them."""
