"""The set of points that satisfy inequalities: its hull, its witnesses and its pieces.

    region     the inequalities of one independent part, and the proof of a witness
    tiling     boxes that cover the set, refined until witnesses come near each end of their hull
      frame      the inequalities in doubles, magnified where doubles are too coarse
      witness    from a guess in doubles to a proved point of short decimals
    resuming   what a store keeps of a tiling
    pieces     parts of the set that are proved to be apart

`tuning` only says how long to go on. No proof rests on it.
"""
