"""How hard the search of a feasible set tries. Any values here give true answers."""

from surefit.compiled.bounds.system import Effort

EFFORT = Effort(
    passes=8, gain=0.25, with_forms=1, probes=3, slack=0.1, least_bend=1e-4, tolerance=0.05,
    shaved=0, slices=3, by_smear=0.1, by_bend=1.0, by_width=0.02, patience=1.0,
)  # fmt: skip

# Shares of the hull's width.
GOAL = 0.992  # that the witnesses should span; the rest of 1% is for rounding
SLACK = 0.5  # of what an end may pass its witness by: there the part still to be refuted begins
WORTH_PROVING = 2e-4  # by which a guess passes the best witness

# Of its size. Across a state this narrow the model is all but linear, so both halves would survive.
FINEST_STATE = 1e-2

# Batches. Choosing one takes a pass over all boxes, so it grows with them.
LEAST_BATCH, BATCH_SHARE, MOST_BATCH = 4, 1 / 8, 2048
STEERED_SHARE = 1 / 8  # of a batch, from which a witness is sought
MOST_SIDES_HELD = 16_000_000  # 256 MB. Beyond that, neighbours are merged.

# Boxes for each phase that need not finish.
FIRST_LOOK = 400  # at each region, so that a hard one cannot use up the time of the easy ones
WITH_AN_EQUALITY = 2000  # where there may be no witness to find
FOR_AN_OUTLIER = 20_000
FOR_ALL_DERIVED = 10_000  # quantities together; or as many boxes as the hull took
FOR_A_HELPER = 400  # one that only helps to write another
FOR_A_TRIAL = 600  # in explaining a refutation
PAVING_IF_BENT, PAVING_IF_BROKEN, FOR_A_PIECE = 64, 1200, 1500
PAVING_RESOLUTION = 1 / 256  # of the hull

# Doubles are too coarse for a side this much narrower than its values, so it is magnified.
TOO_NARROW, TOO_NARROW_IF_STALLED, TOO_NARROW_AGAIN = 1e-8, 1e-6, 1e-4
NEAR_A_GUESS, CLOSER = 1e-10, 1e-8  # where its witness is sought, and again after that
NEAR_AGAIN = 5e-4  # of the hull: a witness found further off would not span it
NEAREST = 1e-13  # of its size: a guess in doubles is no better
MOST_FAILED_PROOFS = 12  # then guesses alone say when an end is done
MOST_GRADIENT_ENTRIES = 1_000_000
SPARE_BITS = 40  # of the working precision, that a magnification leaves
MOST_AT_ONCE = 32  # watched sides, that the first box has all bounded
MOST_PIECES = 256  # that are listed
