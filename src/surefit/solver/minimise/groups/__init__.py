"""Studies: F = Σ F_g(θ, φ_g), with a few shared unknowns θ, and a few own ones φ_g for each group.

`structure` finds that form, and `study` compiles it. `profiles` has the bound that branches on θ
alone. `policy` searches for the minimisers with it, and `extents` for the ends of intervals.
"""
