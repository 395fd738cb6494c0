"""What makes the search for minimisers quick. No proof rests on any of it."""

MOST_NUMBERS_HELD = 60_000_000  # in boxes that wait: about half a gigabyte
MEMORY = 8  # links whose errors a later one keeps apart: several states feed each other
SAMPLED_ROWS = 1000  # that say which of a few unknowns are linear
FEW_UNKNOWNS = 8  # up to here their order does not matter

# An unknown that enters linearly is narrowed by the ellipsoid, and seldom needs a cut.
LINEAR_PRIORITY = 0.4
LINEAR_PRIORITY_BESIDE_ONE = 1e-4  # other unknown: cutting that until the projection tells is cheap
BOXES_BEFORE_MORE_BOUNDS, BOXES_BEFORE_LAST_BOUNDS = 60, 1000
LEAST_BATCH, LONGEST_BATCH = 48, 0.1  # boxes, unless they are more work than this
DEEPEST_CURVE = 24  # levels of nesting: a model that is run forward has more
# A further bound that settles less than this share of a batch rests, for up to so many batches.
WORTH_ITS_WORK, LONGEST_REST_OF_A_BOUND = 0.05, 8

# Restarts of a model that is run forward.
CUTS_OF_A_STATE, PRIORITY_OF_A_STATE = 6, 2.0
WEIGHT_TIMES_WIDTH, WEIGHTS_OF_A_MISMATCH = 0.05, (10.0, 1e7)
LEAST_STATES = 12

# Variable projection.
MOST_PROJECTED = 300_000  # numbers, for one box
WILDEST_ROW = 1
LINKS_IN_COLUMNS = 2
RIDGE = 2  # times what a column varies by over the box
SPENT_ON_RIDGE = 0.05  # of the ceiling

# Work, in the seconds that it takes on a typical processor.
WORK_OF_A_STEP, WORK_OF_A_BATCH = 2.5e-7, 4e-4

# Local fits. Work is counted in steps of the program.
WORK_BETWEEN_POLLS = 300_000
SCREENED = 10  # random points for each start
STARTING_WORK, MOST_STARTS = 10_000, 16
ROUNDS_WITHOUT_BOUNDS = 16  # of starts, where no search follows
ROUGH_STEPS, POLISHING_STEPS = 25, 300
# A local fit costs about ten boxes. Their share falls as the search goes on and finds no better.
FIRST_ROUND, STARTS_PER_ROOT_OF_BOXES = 150, 0.6
DECADES = 14  # below the size of a range that reaches 0, over which starts are spread

FINEST = 1 / 64  # of eps: a side this narrow is not cut
CORNER_RESOLUTIONS = 1e-3, 3e-5, 1e-6  # relative widths at which proofs are tried first
MOST_CLUSTERED = 512  # boxes; more are covered by so many first
MOST_PENDING = 64
NEARLY_AS_GOOD = 4  # a rise of -2·log L: advice must name a fit within it that it cuts off
MOST_PIECES = 600  # of one cluster, on which the objective is not proved convex as a whole
MOST_SLANTING_PIECES = 100
MOST_DRAWINGS = 3  # of a box towards the faces that hold its least point
IDLE_NEWTON_STEPS = 6  # that do not halve the gradient; some change which faces hold the point

# All local minimisers. A box is small at this share of its size, and so many small ones are a
# ridge.
FINEST_LOCAL, MOST_FLAT_BOXES = 1e-9, 2000
MOST_BOXES_OUTSIDE = 20_000  # to show that wider ranges add nothing to a confidence set

# Extents on a sublevel set.
EXTENT_TOLERANCE = 0.003  # of an end's distance from the estimate: how far a tile may stick out
COARSE_TILES, MANY_TILES = 300, 5000  # looked at before each quantity has had its turn
TILES_FOR_GAPS, WIDEST_TILE = (
    1500,
    1 / 6,
)  # so many are cut, to this share of the span, to find gaps
TILES_FOR_EACH_CUT = 4  # in one round, at least, where a pool asks for more than one thread would
UNBOUNDED = 1e12  # times its value at the best point: an unbounded end is followed no further
LONGEST_REST = 5  # rounds in which no point is tried for an end, once trying has stopped paying
WORK_AFTER_A_STOP = 50_000  # steps in Arb that may still go to proving the inner ends
LINEAR_PRIORITY_IN_SETS = 0.6  # a set is wide in its linear unknowns too

# Studies: what counts as one. An own unknown is bent unless it enters linearly.
LEAST_UNKNOWNS_OF_A_STUDY, LEAST_GROUPS = 7, 3
MOST_SHARED, MOST_OWN, MOST_OWN_BENT = 8, 24, 3
BATCH_OF_TILES = 0.03  # seconds of work

# The groups' local fits and the models of their profiles.
WITNESS_STEPS, RIVAL_STEPS = 2, 5
LONGEST_DRIFT = 0.7  # of its size, by which a witness is carried along its tangent
NEAR_A_PROFILE = 0.1  # of its value: the most that a Newton step is trusted to gain
DAMPING = 0.005  # of a model's second derivatives, that is left out
WORTH_A_MODEL = 1.2  # times the gap above the witness that there is without it

# Cuts in a study. A group's loss is how far its bound is below its profile.
LINEAR_PRIORITY_IN_CELLS = 0.2
LOW_CELLS = 0.5  # of the loss: a cell whose bound is further above its group's can wait
LEAST_SHARE_OF_LOSS = 0.1  # of the mean, that a group must lose for its cells to be cut
LONG_LIST, LONGEST_LIST = 8, 200  # cells: on average before the shared box is cut, and in a group
SHRUNK, MOST_STALLS = 0.6, 12  # what has shrunk to this share is tried again uncut, so often
SHARP_LOSS = 1e-6  # of the ceiling, that rounding may explain
STIFFNESS_WEIGHT, SHARED_WIDTH_WEIGHT = 0.3, 0.05
AGAINST_SLIVERS = 0.25  # the power of a shared side's relative width that scales its claim to a cut
LEAST_BLUR = 0.2  # of its group's loss, for a cell to be worth cutting
MOST_PIECES_OF_A_STUDY = 12  # as MOST_PIECES: each has every unknown
MOST_TIES = 64  # choices among the groups' equally good fits, that are proved one by one

# Extents in a study. Losses are shares of the level's rise above the best fit.
MOST_GROUPS_IN_FOCUS = 4  # that a quantity is searched over together
RIPE_LOSS, FINE_LOSS = 0.5, 0.001  # of a tile: to start on the intervals, and to be cut no more
CROWD = 24  # cells of one group in a tile
EXCUSED = 1.5  # times its tile's loss: a cell that sticks out no further waits for a better tile
ROUNDS_IN_FOCUS, MOST_IN_FOCUS = 4, 20_000  # for each batch of tiles: rounds, and cells in a round
MOST_SETTLED = 100_000  # cells that are kept apart, to show the gaps in intervals
CLIMBING_STEPS, CLIMBING_MARGIN = 14, 4e-4  # towards an end, and how far inside the set it aims
MULTIPLIER_ROUNDS = 8  # of local fits, for a sum over many groups
CLIMBING_FITS, LEAST_ANCHORS = 3000, 12  # of groups in a step, at so many values of θ at least
ROUNDS_BEFORE_A_CLIMB = 8  # in which cells have stuck out at its end
POINTS_AFTER_A_STOP = 300  # times the work of a pass: coordinates that may still be proved
