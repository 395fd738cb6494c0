"""Floating point: where the best fit seems to be. No proof rests on any of it."""
