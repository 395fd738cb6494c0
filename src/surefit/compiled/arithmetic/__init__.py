"""Rigorous doubles, the functions on them, and the programs that the kernels interpret."""
