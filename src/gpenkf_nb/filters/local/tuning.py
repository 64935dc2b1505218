"""The local filter's chosen constants, each with its reason. Every rate and variance is learned."""

# --- Grids
NODES_PER_LENGTHSCALE = 1.5  # cubic reading then misses 0.3% of a scale's variance
GRID_ERROR = 0.001  # of a scale's variance, which the next finer one is left free to mend
LEAST_NOISE = 3e-5  # of the three finest scales' variances: with less, tapered updates overshoot
CELLS_PER_NODE = 2  # observations in one cell, a third of a lengthscale, are pooled
SMALL_GRID = 10_000  # a grid with fewer nodes gets twice as many along each axis, at little cost
LONGEST_RADIUS = {1: 12, 2: 6}  # in nodes, by dimension: farther, an update changes next to nothing

# --- The ladder of scales
LADDER_RATIO = 4  # with a resolution given: neighbours this far apart mix into any rough field
CHOSEN_RATIO = 2.5  # with none. Gaps in smooth fields are filled 4 to 9% better; 2 gains no more
MAP_CELLS = 128  # along the longer side, with no resolution given
COARSE_CELLS = 64  # the same, for the maps of local effects and scatter
FEWEST_LENGTHS = 64  # of the finest scale along the longer side, for sparse or clustered points
SPACINGS_PER_LENGTH = 2  # detail finer than this many gaps between points looks like noise
NODES_PER_POINT, SPARE_NODES = 8, 100_000  # memory follows the data, not the bounds
MOST_NODES = 3_000_000  # of a finest scale that is chosen for the user: a gigabyte
LONGEST_SIDE = {1: 1 << 22, 2: 1 << 15}  # in nodes, by dimension: the list of blocks is then 64 MB
NEGLIGIBLE = 0.01  # a finest scale with under this share of the noise's variance is left out
DENSER = 2  # growth in the number of sites at which finer scales are tried again

# --- The stream
SETTLED = 65_536  # rows kept for starting again. Fewer learn a town's early years only
RESTART_GROWTH = 1.5  # starting again then costs three passes in all
WARM_START = 1000  # rows, from which the last variances are a better start than vague ones
LARGEST_PIECE = 1 << 20  # rows at a time, which bounds the scratch memory
WORTH_A_THREAD = 4096  # rows. With fewer, threads mostly wait for Python's lock
FIRST_CHUNK, CHUNK_GROWTH = 64, 4  # each chunk is screened against the surface of those before
CLEAR_SIGNAL = 20.0  # scales over local variance, past which a fresh fit is worth a second pass
VAGUE_SURFACE = 0.5  # of the local variance: a batch is split while the surface is this unsure
LEARNING_GAP = (4096, 1 << 20)  # new rows between updates of the variances: an eighth, within these
RESERVOIR = 16_384  # older rows kept, by whole sites, as neighbours and as earlier sales of an id
ROWS_PER_SITE = 64  # so that one busy site cannot fill the reservoir
MOST_ROUNDS, ROUND_TOLERANCE = 4, 0.05  # of surface and drift in turn; in local deviations

# --- Learning the variances
NEIGHBOURS = 12  # more changes the estimates by less than their noise
MATES = 2  # rows of the same id among them, and twice as many of the same site
NEAR_TARGETS, SPARSE_TARGETS = 2048, 512  # learn the noise to 3%, and a coarse scale to 10%
ROWS_PER_SPARSE_TARGET = 64  # a large batch affords more, which fills its gaps 1% better
REPEAT_TARGETS = 256  # at least, for each kind of offset, however rare its repeats
THINNING = 4  # doubles the neighbours' distance
LEARNING_DEGREES = 4.0  # of the t by which errors are weighed: the usual choice for robust fits
LOG_VARIANCE_SD = 3.0  # the prior on a log variance: two orders of magnitude either way
UPDATE_SD = 0.3  # the prior on its change since the last sample
UNREPEATED_SHARE, FEWEST_REPEATS = 0.05, 10  # without repeats an offset cannot be told from noise
FADE_SD = 1.0  # the prior on a log fade, about one over ten times the data's span
WARP_SD = 0.7  # the prior on a log stretch
WARP_EVIDENCE = 25.0  # χ² needed to warp: twice the 0.2% point, since neighbourhoods overlap
EFFECT_PRIOR = 10.0  # an effect's variance per deviation of its covariate, over the targets'
ROAMING_SHARE = 0.2  # of an id's repeats at another site, past which it is no part of a site

# --- Noise, tails and outliers
BLUNDER, BLUNDER_GAP = 6.0, 3.0  # in deviations, and in multiples of the 99th centile within
DISTRUST = 1e6  # the factor on the variance of a blunder, where it cannot simply be left out
WITNESSES, RECENT = 8, 2048  # places asked about a blunder, and earlier rows to choose them from
TAILS_PRIOR, TAILS_MEMORY = 100, 5000  # errors: enough to place the 95% point within 2%
LARGEST_SQUARE = 16.0  # of a standard error, where it teaches the local noise
SCATTER_STEP = 0.5  # the most variance between the relative scatter of sibling cells
SCATTER_PRIOR = 30.0  # rows' worth of belief that a covariate leaves the scatter alone
LOCAL_EFFECT = 0.25  # the most that sibling cells' effects differ, over the local variance
MOST_CELLS = 16_384  # for what varies slowly in space: noise, effects and drift
ROWS_PER_CELL = 8  # fewer say nothing of a cell's own noise or effects
RELEARN_GROWTH = 1.2  # in rows or steps, before a field or a rate is solved again
MOST_VARYING = 16  # covariates whose effects may vary in space and time: the cost is their cube

# --- Drift. Priors are log-normal, with time in spans of the data and y in local deviations
LEVEL_RATE, TREND_RATE, EFFECT_RATE, REGION_RATE = 0.3, 1.0, 0.01, 0.02
CELL_RATE_SD = 1.5  # of a cell's log rate about its size's: one cell in 15 is ten times as lively
RATE_SD = 2.5  # two orders of magnitude either way
TREND_FADE, TREND_FADE_SD = 3.0, 1.2  # a trend lasts a third of the span, or ten times more or less
DISPERSION_SD = 0.5  # on the factor by which a step's mean error is noisier than its rows imply
MOST_STEPS, STEPS_PER_BATCH = 1024, 512  # times kept apart; closer ones are merged
KNOTS = 64  # times at which regions are kept apart: they move slowly
BINDING_KNOTS = 8  # whose rows tie the sizes together in hindsight. From 4 to 16 does as well
INHERITED_RATE = 1.0  # of what a cell's parent has above the usual rate
