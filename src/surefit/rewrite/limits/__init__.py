"""Limits of a formula at a datum of 0."""
