"""Proofs at the boxes and points of a result, for every model that surefit takes."""
