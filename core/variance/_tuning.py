"""The tuned constants of the variance, each with its reason.

The goals share out the tolerance, and `tests/core/variance/test_sweep.py` checks that they keep it.
The rest set the speed, by `scripts/bench speed`. Lengths are in ranges, and variances in sills.
"""

VARIANCE_TOLERANCE = 0.02

# The goals are shares of the variance at the default tolerance, and grow in step with another.
# An error may be twice as large between the check targets as at them, so the goals leave room.
TRUNCATION_GOAL = 0.003  # For the far nodes that a block leaves out.
AGGREGATION_GOAL = 0.004  # For what splitting its nodes would gain.
SCREENING_GOAL = 0.009  # For what the pseudo-observations gain, which overstates the error.
ROUNDING_GOAL = 0.002
INTERPOLATION_GOAL = 0.008
SHARE_OF_SUMS = 0.5  # Of the tolerance. The rest is for taking an area as a sum over its cells.
# The trend's part of a variance errs in step with the kriging weights, and the rest only with their
# square. So the goals are this much lower where the trend makes all of the variance.
TREND_STRICTNESS = 20
# A node is examined if it and all farther ones explain this much, since its parts may explain
# thirty times what it does.
FAINT_LOSS = 1e-4
# Where this much of a variance is unexplained, a node's near edge may count though its centre does
# not. So within the distance of the first correlation, the correlation may only fall to the second
# across a node, unless the node is smaller than this radius.
UNEXPLAINED, STEEP_CORRELATIONS, STEEP_RADIUS = 0.7, (1e-3, 3e-4), 0.15

# The first neighbourhood of a block, which the error estimate then refines.
# A node's radius is at most an opening angle times its distance. The angle narrows from the first
# to the second as the change between neighbouring sites, over their noise, rises between these
# ratios: one precise site on the near side of a node may tell more than the rest together.
OPENING_ANGLES, SIGNAL_TO_NOISE = (0.6, 0.35), (0.1, 0.25)
OPENING_SITES = 28  # Aggregating far fewer sites saves little, so the angle falls with their count.
# A node starts whole at any distance if the variogram across it is under these shares of both the
# nugget and the noise of its mean. A sum has no nugget in its variance, so it needs finer data.
HIDDEN_FROM_POINTS, HIDDEN_FROM_SUMS = 0.04, 0.02
HIDDEN_SLOPE = 0.1  # The part of that variogram which counts if the field is differentiable.
BESIDE_A_SAMPLE = 8  # The secondary readings that are kept apart for each sample of the primary.
NEGLIGIBLE = 1e-3  # No site counts beyond twice the distance of this correlation.
SENT_OPENING = 0.005  # Nodes that look smaller from a window travel to a Dask worker whole.
SENT_WHOLE = 2**14  # A tree of fewer nodes, under a megabyte, travels as it is.

# The ring of the screening test lies at so many site spacings, or at so many of the distances over
# which noise is averaged, whichever is farther.
RING_SPACINGS, RING_AVERAGES = 2.8, 1.8
# Where the noise is under this many variograms at the spacing, no check target may be farther from
# a site than this share of the ring's distance.
RING_PRECISE, RING_GAP = 2, 0.45

# Blocks. Larger ones share more of their surroundings, but cost more for each target.
BLOCK_NODES = 130  # In the block or just around it; twice as many in 3-D and for cokriging.
COUNTED_NODES = 8  # So few are counted by their common centre, in or out.
WIDEST_AGGREGATED_BLOCK = 1.5  # The check targets of a wider one would not resolve the range.
CHECKS_PER_AXIS = 7  # They are then about as close together as the sites that count are far.
EXTRA_CHECKS = 24  # At the places nearest to aggregated nodes.
EFFECTIVITY = (0.25, 4)  # Bounds on what splitting nodes gains, over the sum of their estimates.
LEFT_FOR_LATER = 0.02  # Of a large error. Splitting the worst nodes makes the others count less.
MOST_NODES = 3000  # Their factor takes half a second. What is then left of the error is reported.
MOST_NODES_IN_A_SUM = 1000  # With more, an iterative solve is quicker.
CACHE_BYTES = 2**26  # Of factors, for each window.

# An arithmetic serves if each innovation variance is this many times the rounding of a covariance.
ROUNDING_MARGIN = 50
CHUNK = 2**18  # Covariances at a time. They stay in the cache, and threads seldom meet.
STACK_VALUES = 3 * 2**20  # In the matrices of the blocks that are solved together.
STACK_PADDING = 2**17  # Of those, the filling that costs as much as one more stack would.

# Grids. The widest stride must see the longest structure; the sites' own dips are sought out.
WIDEST_STRIDE, STRIDES_PER_RANGE = 32, 5
SMALL_GRID = 2**14  # With no more cells, all are evaluated.

# Exact variances are taken up to this many multiplications, about half a second.
EXACT_WORK, COVARIANCE_WORK = 1e10, 200
# A smooth model with less noise than this is ill-conditioned. Close sites then give derivatives,
# which a node's quarters hardly show, so the goal for aggregation is this much lower.
ILL_CONDITIONED, ILL_STRICTNESS = 1e-3, 4
ILL_WORK, ILL_SITES = 50, 5000  # Exact variances pay for so much more work, with so many sites.

LEAVE_ONE_OUT_NEIGHBOURS = 128
LEAVE_ONE_OUT_MARGIN = 0.46  # A group's radius over that of its neighbours, at most.
