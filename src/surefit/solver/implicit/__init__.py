"""Proofs of quantities that equations define, for every point of a set of parameters.

`branches` proves the solution on a box, `radius` bounds the roots of its polynomial there, and
`tiling` covers a set with such boxes. `sublevel` is a confidence set, as the tiling sees it.
"""
