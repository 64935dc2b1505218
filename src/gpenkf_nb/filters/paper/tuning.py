"""The tuned constants of the paper's filters, each with its reason."""

CHUNK = 128  # observations analysed at once: no S×S matrix, yet BLAS stays busy
NUMBERS_AT_ONCE = 2**20  # in one block of predictions or weights, which bounds their memory
WARM_UP = 100  # observations that settle a grid of our own, for each input column up to two
EQUAL_ROWS = 200  # the most that a start of equal targets counts for: it may be a stuck sensor
SAMPLE = 2000  # rows kept whole: enough close pairs to see a misfit of a twentieth of the noise
# The nodes on which the data are summed. Each fit costs their cube, and N members can follow
# little of what more would show.
MOST_SUMMED_NODES, NODES_PER_MEMBER = (1024, 4096), 4

# The ℓ of the interpolation, in spacings. A longer squared exponential loses the finest detail
# that the grid can hold. A short Matérn kernel sags between the nodes; a long one is a spline.
# Points scattered in more than three columns can hold little but a polynomial, which needs length.
SMOOTH_REACH, MATERN_REACH, SCATTERED_REACH = 2.5, 10.0, 5.0
NUGGET = 1e-7  # the members' σ²/v: as small as leaves the solve accurate
SPREADS = (0.3, 0.1, 0.3)  # of log v, log ℓ and log σ² at first: narrow enough to stay linear
WALK = 0.01  # one step of η, as a share of those: it keeps the spread from collapsing
REACH = 5.0  # the furthest that η may go, in the same, so that no outlier throws it
DISCOUNT = 0.95  # the paper's δ

GUESS_LENGTH, GUESS_NOISE = 0.25, 0.05  # before any data: of the bounds, and of the variance of y
GUESS_SD = 3.0  # of each logarithm: wide enough to leave the likelihood's answer alone
GUESS_ROWS = 5.0  # it is firmer below this many rows, which prefer "all is noise" or "none is"
LEVEL_ROWS = 10.0  # the level's prior variance over that of a plain mean, so that data decide it
FAR_LEVEL = 3.0  # prior standard deviations, past which a fixed model's mean of zero is untenable
LEAST_NOISE = 1e-10  # of the variance of y: below this the sums' rounding would show
LEAST_NOISE_SHARE = 0.1  # of the scatter about the grid, however much of it looks like misfit
# The share of the detail between nodes that acts as if it were at them. It is 0.3 to 0.5 for
# Brownian motion, by wavelength.
ALIASED = 0.4
PROBES = 32  # points at which that detail is averaged
REMOTE = 4.0  # times that average, past which a point counts as far from irregular nodes

# How much new data may tell, over what all earlier data told, before the next fit. The higher is
# a doubling of a shuffled stream; fits on few nodes are cheap enough for the lower.
NEWS, NODES_FOR_MOST_NEWS = (0.2, 0.7), 600
LOST_NEWS = 3.0  # the weight of news that the members have no room for, which costs accuracy
ALARM, TOLERATED = 25.0, 1.5  # fit again once squared surprises, each less the second, sum to this
STILL_ROWS = 40  # before drift begins: with fewer, it takes over the noise and never gives it back
FINER_DRIFT = 0.25  # the share of the drift at half of ℓ: a change is often finer than what changes
# A steady trend outruns a random walk of the same step, so the step grows while forecasts lag.
HASTE_RATE = 0.1  # of a full correction in one batch: slow enough that chance moves it little
MOST_HASTE = 7.0  # in log variance: thirty times the given step
LEAST_INFORMATION = 0.5  # so that a batch that says little of the step moves it little
JUMP = 3.0  # a median surprise that no drift of the given size explains
CHANCE = 2.0  # standard deviations of an estimate that are put down to chance
# Few functions are as smooth as a squared exponential, so its errors exceed its variance by about
# this share, in detail too faint to detect.
TOO_SMOOTH = 0.15
MISFIT_LENGTH = 0.5  # in spacings: how far the errors of a grid that is too coarse stay alike
