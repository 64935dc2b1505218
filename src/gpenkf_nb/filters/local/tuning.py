"""The local filter's chosen constants, each with its reason. Every rate and variance is learned."""

# --- Grids
NODES_PER_LENGTHSCALE = 1.5  # cubic reading then misses 0.3% of a scale's variance
GRID_ERROR = 1e-3  # of a scale's variance, which the next finer one is left free to mend
LEAST_NOISE = 3e-5  # of the three finest scales' variances: with less, tapered updates overshoot
TAPER_ERROR = 2e-4  # of the same: how far the mean is from an exact GP's, as a variance
CELLS_PER_NODE = 2  # observations in one cell, a third of a lengthscale, are pooled
SMALL_GRID = 10_000  # a grid with fewer nodes gets twice as many along each axis, at little cost
LONGEST_RADIUS = {1: 12, 2: 6}  # in nodes, by dimension: farther, an update changes next to nothing
WIDE_SCALES = 16  # lengths across the map. With fewer, that radius costs little
LADDER_RATIO = 4  # with a resolution given: neighbours this far apart mix into any rough field
CHOSEN_RATIO = 2.5  # with none. Gaps in smooth fields are then filled better
FEWEST_LENGTHS = 64  # of the finest scale along the longer side, for sparse or clustered points
MOST_LENGTHS = {1: 1 << 21, 2: 1 << 14}  # the same at most: the list of blocks is then 64 MB
SPACINGS_PER_LENGTH = 3.5  # neighbours hold what is finer, where grids are too sure
NODES_PER_SITE, SPARE_NODES, MOST_NODES = 8, 100_000, 3_000_000  # memory follows the data, to 1 GB
MAP_CELLS, COARSE_CELLS = 128, 64  # along the longer side: with no resolution, and for the scatter

# --- Terms
REGIONS_ACROSS = 4, 16, 64  # the bounds over the walks' lengths, before they are learned
SPLINE_ERROR = 0.01  # of the walks' variance. Rows trusted further would have them chase weather
KNOTS = 64  # of a regional walk, in its memory or in the span of time if that is shorter
PASSING = (
    20  # a pattern that lasts under a twentieth of the span is weather, and a longer one drift
)
ENDLESS = 30  # spans: a memory so long that a random walk does not notice it
LONGEST_TREND = 0.1  # spans. A rise that has been steady is no promise, and a turn must be followed
CLIMB_REACH = 2  # spans from the middle, where a climb ends, so that a wrong date has no leverage
CALENDAR = {1 / 365.25: "daily cycle", 7 / 365.25: "weekly cycle", 1.0: "yearly cycle"}
HARMONICS = 4  # enough for a rush hour or a flu season
FEWEST_REPEATS = 10  # with fewer, an offset cannot be told from noise
NEGLIGIBLE = 1e-3  # of the noise's variance: a fainter term is not held

# --- Effects, in deviations of y for one of a covariate
EFFECT_SD = 3.0  # the first guess for a lone covariate. Each of P gets a Pth of it
SHAPE_VARIANCE = 1e-3  # the first guess for a bend or a pair
EFFECTS_VAGUE = 6.0  # the prior's deviation on a log variance, which lets an idle effect vanish
SHAPE_EVIDENCE = 4.0  # the χ² beyond chance that keeps one: two standard errors
BEND_KNOTS = 0.02, 0.1, 0.25, 0.42, 0.58, 0.75, 0.9, 0.98  # as quantiles
MAIN_COVARIATES = 12  # that may interact and vary. The time to learn grows as their square
MOST_LEVELS, ROWS_PER_COLUMN = 64, 5  # of one category; and the rows that a bend's column needs

# --- Neighbours
NEIGHBOURS, MATES = 30, 6  # nearest rows, and more for each key and each further term in space
UPDATE_SHARE = 0.25  # of those, for a large batch. The wide terms then come out the same
FEW_NEIGHBOURS = 12  # for a quick map, and for tying the places of an average together
BUSY_SITE = 128  # rows. Neighbours would use too few of them, so the site joins the cascade
QUICK_ROWS, QUICK_TIMES = 1 << 17, 32  # krigings and times of a quick average: about two seconds

# --- Learning
VAGUE = 2.0  # the prior's deviation on a logarithm: a factor of 50 either way
VAGUE_CONSTANT = 1e4  # in variances of y: a block's level, under which the level's walk is free
LEARNING_ROWS = 1 << 16  # the sample from which wide blocks and cell means are made
NEAR_BLOCKS, THIN_BLOCKS, BLOCK_ROWS = 256, 16, 40  # blocks of each shape: the noise to 2%
MOVING_BLOCKS = 24, 64  # and their cell means: enough to cover the map, for a boom anywhere
STILL_BLOCKS = 8, 128  # larger, since a gap is filled by what is smooth over a long way
MOVING_CELLS = (1, 512), (1, 40), (4, 8), (4, 40), (16, 6), (64, 3)  # across the map, and in time
STILL_CELLS = (8, 1), (16, 1), (48, 1), (160, 1)
LASTING_CELLS = ((32, 1),)  # of moving data, over all time: weather hides the scales from rows
KIND_CELLS = (1, 10), (8, 1), (32, 1)  # split by covariates too, to show how effects vary
WELL_KNOWN = 20  # rows to each patch of a scale, past which a rough fit has it right
EVIDENCE = 1.0  # a term whose variance is under its standard error is dropped

# --- The stream
GROWTH = 1.5  # in rows, between learnings. Starting again then costs three passes in all
EVENT_ROWS = 50  # what a believed surprise counts for in that growth, since the model is at fault
SETTLED = 1 << 18  # rows, past which the filter does not start again: that would take seconds

# --- Tails and outliers
TAILS_MEMORY = 4096  # errors: enough to place the 95% point within 2%
BLUNDER, BLUNDER_GAP = 6.0, 3.0  # in deviations, and in multiples of the 99th centile within
DROWNED = 1e6  # a blunder's variance, over its squared error
SWEEPS = 2, 2, 2  # of expectation propagation over counts: before, between and after two learnings
WITNESSES = 3  # surprising rows nearby, which make a surprise an event
