"""Every prior and constant of the hybrid. They are the same for all data sets.

`scripts/ablation.py` takes each out in turn.
"""

# A prior gives variances with their probabilities. The unit is one row's residual variance for the
# squared loss, and one on the log or logit scale for the others.
# The change of level, each group's own change, and the change of slopes.
LEVEL = {0: 0.4, 1e-4: 0.15, 0.001: 0.12, 0.01: 0.12, 0.1: 0.08, 1: 0.07, 10: 0.05, 1e4: 0.01}
GROUPS = {0: 0.4, 0.0003: 0.2, 0.003: 0.2, 0.03: 0.15, 0.3: 0.05}
SLOPES = {0: 0.8, 0.003: 0.08, 0.03: 0.08, 0.3: 0.04}
# The slopes' variance is at most these multiples of the level's and of the groups'.
SLOPES_PER_LEVEL, SLOPES_PER_GROUPS = 3.1, 10.1
# The paper's delta^2: the variance of a real move in a whitened mean.
SHIFT = {0: 0.6, 0.001: 0.1, 0.01: 0.1, 0.1: 0.1, 1: 0.1}
# How far a head's slopes lie from the best ones.
MISFIT = {0: 0.5} | {10 ** (power / 2): 0.5 / 11 for power in range(-8, 3)}
# The error of the source's forecast, over the variance of a prediction that the table leaves open.
FORECAST_ERROR = {0: 0.4, 0.003: 0.15, 0.03: 0.15, 0.3: 0.15, 3: 0.1, 100: 0.05}

# A user's head is kept if it gains this share of what the refit gains, less chance; and never if
# it gains under the second share.
TRUSTED_GAIN, LEAST_GAIN = 3 / 4, 1 / 3
# A model has fitted its training rows' noise, so a fit on them has this many times the variance
# that it seems to have.
IN_SAMPLE = 2.0

# The squared distances, in the covariates' SDs, at which the parts of the forecast that rest on
# their skew and on the model's bend are half trusted.
SKEW_REACH, BEND_REACH = 3.0, 10.0

# The population has moved if the same one would differ as much this seldom, and by this many SDs.
MOVED_CHANCE, LEAST_MOVE = 0.001, 0.1
# Inputs that the table does not report move a regression's mean prediction by at most this many
# SDs of their own part in it.
INPUTS_REACH = 1.5

# What the source says of slopes, spreads and features counts as this many of the target's rows.
SOURCE_ROWS = 10.0
# Those rows contradict the table if a fair sample would differ from it as much this seldom, and
# if a share or a mean differs by this many SDs.
CONTRADICTION_CHANCE, LEAST_DIFFERENCE = 0.005, 0.1
# Their weights then go about 1 / (1 + this) of the way to its means, so that weights always exist.
RAKING_PENALTY = 0.1

# For the intervals: what a table cannot show has moved by this share of the mean square of the
# moves that it does show.
UNSEEN_SHIFT = 0.02
# The squared distance at which a trend in the residual variance is half trusted.
SCATTER_REACH = 25.0

# Fisher scoring: the most steps, the longest one, and the length at which it stops.
MOST_STEPS, LONGEST_STEP, TOLERANCE = 20, 1.5, 1e-3
