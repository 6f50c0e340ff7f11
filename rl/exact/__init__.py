"""Exact results: the solver, evaluation, distributions and the trade-off."""
