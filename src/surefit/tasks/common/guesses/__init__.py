"""Ranges to search and advice to give. No proof rests on them."""
