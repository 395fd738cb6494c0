"""Floating-point guesses for a study. No proof rests on any of them."""
