"""The constants that choose among the solvers, and steer those for a known state."""

# Which solver runs

FEW_LIMITS = 12
"""Up to here, pricing the limits by policy iteration beats the whole LP on a large model."""

FEW_LIMITS_IF_SMALL = 2
"""The same on a small one: five limits on 300 states take 1.6 s by pricing, and 0.1 s by HiGHS."""

WHOLE_LP_POINTS = 20_000
"""Beyond this the simplex method takes minutes, and has no policy to return meanwhile."""

# The whole LP

WARM_START_POINTS = 300
"""Below this a cold simplex is as quick as finding its basis first."""

HIGHS_FACTORISATION = 3
"""How many times as long as SuperLU HiGHS takes. Without this check it overruns by minutes."""

HIGHS_NOISE = 1e-9
"""An action with less than this share of a state's visits is within HiGHS's tolerance of 0."""
