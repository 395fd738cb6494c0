"""Every root of a square system in a box: the paper's Algorithm 1. Start at `algorithm`.

    algorithm     halve E until the boxes are narrow, in one `part` of a system (`parts`: in all)
      rounds        one value of E: take each box through the blocks of the part
        elimination   narrow by the linear structure
        search        branch and prune, with
          newton        interval Newton on the widened Taylor system, which gives the proofs
          sieve         the same pruning in doubles, once a search turns out long
          poles         that a root cannot hide beside a pole
      cover         what is left at any moment, to resume from
      coefficients  the range of a root as interval coefficients move
      reported      short decimal boxes that keep their proofs

`effort` is what a round hands to its searches, and `digits` narrows a tiny root further. `tuning`
and `guesses` only say how long to go on. No proof rests on those two.
"""
