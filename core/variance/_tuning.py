"""The tuned constants of the variance, each with its reason.

The goals share out the tolerance, and `tests/core/variance/test_sweep.py` checks that they keep it.
The rest set the speed, by `scripts/bench speed`. Lengths are in ranges, variances in sills.
"""

import os

OFF = set(os.environ.get("OFF", "").split(","))


def on(name: str) -> bool:
    return name not in OFF


VARIANCE_TOLERANCE = 0.02
BESIDE_A_SAMPLE = 8
HIDDEN_FROM_MEANS = 0.01
MANY_POINTS = 2000
MANY_NODES = 1000

# Goals, as shares of the variance. Each is measured at a sample of places and may be twice as much
# between them, so together they stay well under the tolerance.
TRUNCATION_GOAL = 0.003  # for the far boxes that a patch leaves out
POOLING_GOAL = 0.004  # for what splitting its boxes would gain
PLAIN_POOLING_GOAL = 0.006  # their parts hide less under equal noise and a rough model with no kink
FAINT_LOSS = 1e-4  # the parts of a box may add thirty times what it does
KINKED_FAINT_LOSS = 1e-3  # less if the model ends in a kink, for which large boxes are split anyway
REMOTE_GAIN = 2  # far from all sites, a box may hide this much more than its quarters show
PRECISE = 1.5  # under a smooth model any in range may, once the variance is this many nuggets
FOREMOST = 10  # with a variance of this many nuggets, one site may tell more than its whole box
FOREMOST_NUGGET = 0.02  # and so it may at any variance under a nugget this small
SYNERGY = 2  # noise-free contrasts of a smooth field may gain this much more than their sum
ROUNDING_GOAL = 0.001  # for evaluating in single precision with a factor made in double
TREND_STRICTNESS = 20  # the goals above are this much lower where a trend, whose error is of first
# order in that of the weights, makes all of the variance
INTERPOLATION_GOAL = 0.008  # for a cell beside the last that was evaluated

# The first view of a patch, which the error estimate then refines.
# A large box's radius over its distance, at most. It falls as the change between its sites rises
# over their noise: one stray site in front may then tell far more than the box's quarters show.
OPENINGS, TELLING = (0.6, 0.35), (0.1, 0.25)
OPENING_SITES = 28  # pooling far fewer sites saves little, so the angle falls with their count
UNRESOLVED_NUGGET = 0.04  # a box starts pooled at any distance if its variogram is under this
UNRESOLVED_NOISE = 1.0  # share of the nugget, and under this share of the noise of its mean
UNRESOLVED_SLOPE = 0.1  # the part of that variogram which counts if the field is differentiable
SENT_OPENING = 0.005  # boxes that look smaller from a window travel to a Dask worker pooled
SENT_WHOLE = 2**14  # a tree of fewer boxes, under a megabyte, travels as it is
NEGLIGIBLE = 1e-3  # no site counts beyond twice the distance of this correlation
# Where little is explained, the near edge of a box may count though its centre does not. So within
# the distance of the first correlation, the correlation may only fall to the second across a box.
UNEXPLAINED, STEEP_CORRELATIONS, STEEP_RADIUS = 0.7, (1e-3, 3e-4), 0.15
KINK_SHARE = 0.05  # with less of the sill unexplained, sites at a kink add under half a percent
KINK_RADII = (0.04, 0.1)  # bounds on the boxes there, as shares of its distance

# A fence stands at so many site spacings, or so many of the distances over which noise is averaged.
# Its posts are noise-free, so they add a few times what the sites behind them would.
FENCE_SPACINGS, FENCE_AVERAGES, FENCE_GOAL = 2.8, 1.8, 0.009
# Not so if the noise is under this many variograms at the spacing. No probe may then be farther
# from a site than this share of the fence's distance.
FENCE_PRECISE, FENCE_HOLE = 2, 0.45

# Patches. Larger ones share more of their surroundings, but cost more for each point.
BLOCK_NODES = 130  # in the patch or just around it
COUNTED_NODES = 8  # so few are counted by their common centre, in or out
# With less noise a smooth model is ill-conditioned. Its patches are larger, its goals this much
# lower, and exact variances pay for this much more work, with up to this many sites.
ILL_CONDITIONED, ILL_STRICTNESS, ILL_WORK, ILL_SITES = 1e-3, 2.0, 50, 5000
POOLED_PATCH_SIDE = 1.5  # its probes must resolve the range if it holds pooled boxes
CHECKS_PER_AXIS = 7  # about as close together as the sites that count are far
EXTRA_CHECKS = 24  # at the places nearest to pooled boxes
EFFECTIVITY = (0.25, 4)  # bounds on what splitting boxes gains over what their sum promised
LEFT_FOR_LATER = 0.02  # of a large error: splitting the worst boxes makes the others count less
# Gains are only bounded if the gaps between their bounds, each at its own worst probe, add up to
# this share of the pooling goal; or to this share of one gain that fails the patch anyway.
DOUBT, DOUBT_IF_FAILED = 0.3, 0.01
MOST_NODES = 3000  # a factor of half a second; what is then left of the error is reported
CACHE_BYTES = 2**26  # of factors, for each window

# An arithmetic serves if each innovation variance is this many times the rounding of a covariance.
ROUNDING_MARGIN = 50
CHUNK = 2**18  # covariances at a time: they stay in the cache, and threads seldom meet
STACK_VALUES = 3 * 2**20  # in the matrices of the patches that are solved together
STACK_PADDING = 2**17  # of those, the filling that costs as much as one more stack would

# Grids. The widest stride must see the longest structure; the sites' own dips are sought out.
WIDEST_STRIDE, STRIDES_PER_RANGE = 32, 5
# The factor that removes cusps: its radius, in site spacings and at most in cells; the variogram
# there, at most, over the noise; and its largest logarithm.
CUSP_SPACINGS, CUSP_CELLS, CUSP_NOISE, CUSP_CROWDING = 1.3, 9, 1.0, 4.0
SMALL_GRID = 2**14  # cells; these are all evaluated
EXACT_WORK = 1e10  # sites squared times points: about half a second

LEAVE_ONE_OUT_NEIGHBOURS = 128
LEAVE_ONE_OUT_MARGIN = 0.46  # a group's radius over that of its neighbours, at most
COVARIANCE_WORK = 200
