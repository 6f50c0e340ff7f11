"""The names of policies. Kept apart so that checking one needs no compiled code."""

BASELINES = ("fixed", "dynamic", "fixed-paper", "dynamic-paper")
LEVEL_POLICIES = (*BASELINES, "optimal", "q-learning")  # what a level of a plan can run
NAMES = (*LEVEL_POLICIES, "best-cutoffs", "random")
