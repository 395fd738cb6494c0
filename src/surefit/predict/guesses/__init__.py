"""Advice from the model in floating point. No proof rests on it."""
