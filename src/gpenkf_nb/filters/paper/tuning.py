"""The tuned constants of the paper's filters, each with its reason."""

CHUNK = 128  # observations analysed at once: no S×S matrix, yet BLAS stays busy
WARM_UP = 100  # observations that give the scale of y, for each input column up to two
TOO_FEW_TO_FIT = 12  # below this a likelihood prefers "all is noise" or "none is"
NOISE_JUMP = 6.0  # a rise in the learned noise that chance does not explain
NOISE_MEMORY = (10.0, 2000.0)  # in observations: the weight of the first guess, and the most

LENGTH_RANGE = (2.0, 2.5)  # of the members' ℓ, in grid spacings: these interpolate best
NUGGET = 1e-7  # the members' σ²/v: as small as leaves the solve accurate
SPREADS = (0.3, 0.1, 0.3)  # of log v, log ℓ and log σ² at first: narrow enough to stay linear
WALK = 0.01  # one step of η, as a share of those: it keeps the spread from collapsing
REACH = 5.0  # the furthest that η may go, in the same, so that no outlier throws it
DISCOUNT = 0.95  # the paper's δ

FINEST = 1.5  # the shortest lengthscale that a grid can hold, in spacings
# The variance of a rung of the prior over that of the one above. A surface has too many fine
# features to give each a member, so its smooth choice is steeper.
ROUGH, SMOOTH_LINE, SMOOTH_SURFACE = 1 / 2, 1 / 8, 1 / 32
TOPS = 3  # how many lengthscales to try at the top of the ladder
EVIDENCE = 3.0  # the gain in log likelihood that justifies stretching one axis

ALARM = 3.25  # standard deviations of a node's misfit, which chance reaches once in a thousand
CHANCE = 0.5  # standard deviations of the excess misfit that are put down to chance
UNSEEN = 1.5  # a mean over part of a cell shows only some of the error within it
CAP = 2.5  # on one innovation, so that no single outlier raises the alarm
