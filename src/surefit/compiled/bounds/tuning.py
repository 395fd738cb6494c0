"""What makes the bounds on an objective tight, and its cuts good. No proof rests on any of it."""

# A box is swept again, at most so often, while some side keeps less than this share of its width.
MOST_SWEEPS, WORTH_ANOTHER_SWEEP = 6, 0.6
# Sweeps without forms come first where most sides span this share of their size.
WIDE, WORTH_ANOTHER_PLAIN_SWEEP = 0.3, 0.8
# A state is cut into so many cells once some form is this many times as wide as its interval. The
# box is swept again if some state then keeps less than this share of its width.
CELLS, LOOSE, WORTH_ANOTHER_TRELLIS = 24, 2.0, 0.8
SWOLLEN = 1.5  # times the width of the state before: it is first narrowed from that one's cells
# Once this share of the states have no form, no side stays so many times as wide as the one cut.
MOST_FORMLESS, NEGLECTED = 0.25, 6.0

# The duals are chosen twice: as plain residuals, whose errors cancel best, and with this share of
# each row's blur forgiven, which suits rows that are far from linear.
FORGIVEN, FORGIVING_ROUNDS = 0.7, 2
STEADYING = 0.1  # the weight of a row that is within its blur
TRUST_IN_FORMS = 1.5  # blurs by which a row's interval must beat its form to take its place
TIE = 1e-6  # and the share of its reach, so that rounding does not decide

WORTH_EXPANDING = 0.7  # of a step's own bend, that its third-order remainder may be
OVERSHOOT = 1.5  # how far a form may reach past its interval, where its square counts against us
SPENT_ON_CURVATURE = 0.25  # of the gap to the ceiling
SPENT_WITH_GOALS = 1e-3  # the same, where a bound must be tight all over the box
MOST_OMEGA, MOST_OMEGA_WITH_GOALS = 0.99, 0.9999  # more adds little curvature, at a growing loss
SHIFT_SHARES = 0.0, 1 / 256, 1 / 32, 1 / 8, 1 / 3, 1.01  # of Gershgorin's, tried in turn
MULTIPLIER_TRIALS = 10

FORMLESS_WEIGHT = 0.3  # a row that has lost its form says little of which side to cut
WIDTH_WEIGHT = 0.01  # so that no side is neglected for ever
GEOMETRIC_RATIO, LEAST_CUT = 4.0, 1 / 8  # a side this uneven is cut on the log scale, within reason
LONGEST_ROW = 48  # steps whose intervals are cut to their row before their forms are taken
